//! From a config file, its `--set`s and its `[sweep]` to the scenario of each point.

mod arrivals;
mod brief;
mod buffers;
mod contradictions;
mod curves;
mod document;
mod export;
mod field;
mod flows;
mod graph;
mod htb;
mod import;
mod link_defaults;
mod links;
mod measured;
mod names;
mod nodes;
pub(crate) mod pairs;
mod path;
mod process;
mod reader;
mod redesign;
mod rewrite;
mod routes;
mod schedulers;
mod settings;
mod shapers;
mod shorthand;
mod slips;
mod sweep;
mod table;
mod traces;
pub(crate) mod write;

use std::path::Path;

use serde_json::Value as Json;

pub(crate) use import::import;
pub(crate) use reader::{Purpose, WorstCaseOf};
pub(crate) use redesign::Redesign;
pub(crate) use traces::read_trace_from_flags;

use crate::config::document::FilesBy;
use crate::error::{Error, Remark, Result};
use crate::scenario::{Scenario, Swept, is_scheduler};
use document::{ConfigNode, ConfigPlace, ConfigSource};
use field::Field;
use shorthand::Setting;
use sweep::Sweep;
use traces::Traces;

/// A longer one is no part of a command that anybody would copy.
const LONGEST_SETTING: usize = 2000;

/// A config with all its points.
pub(crate) struct Config {
    source: ConfigSource,
    root: ConfigNode,
    /// What has been set from outside, and must wait until tables and nodes are spelt out.
    late_settings: Vec<(String, ConfigNode)>,
    sweep: Sweep,
    traces: Traces,
    /// Whether a scheduler has been set from outside.
    sets_scheduler: bool,
    is_file: bool,
    /// What has been set from outside, as `--set` takes it; `None` if some of it cannot be written
    /// so.
    settings: Option<Vec<String>>,
}

/// One point, read.
pub(crate) struct Reading {
    pub(crate) scenario: Scenario,
    pub(crate) worst_case: Option<WorstCaseOf>,
    pub(crate) swept: Vec<Swept>,
    root: ConfigNode,
}

impl Reading {
    /// The `tc` commands that give the `device` this `link`.
    pub(crate) fn tc_commands(&self, device: &str, link: Option<&str>) -> Result<String> {
        export::commands(&self.scenario, &self.resolved(), device, link)
    }

    /// The config with its defaults, in seconds and bits.
    pub(crate) fn resolved(&self) -> Json {
        self.root.resolved(FilesBy::Name)
    }

    /// The same with each trace as the hash of its contents: all that the results depend on.
    pub(crate) fn fingerprint(&self) -> Json {
        self.root.resolved(FilesBy::Content)
    }
}

impl Config {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let source = ConfigSource::read(path)?;
        Ok(Self {
            is_file: true,
            ..Self::new(source.parse()?, source)?
        })
    }

    /// For a `text` that is in no file. Errors name `path`, and traces are relative to it.
    pub(crate) fn from_text(path: &Path, text: &str) -> Result<Self> {
        let source = ConfigSource::new(path, text.replace("\r\n", "\n"));
        Self::new(source.parse()?, source)
    }

    pub(crate) fn from_json(path: &Path, json: Json) -> Result<Self> {
        if !json.is_object() {
            return Err(Error::at(
                path,
                "must be a table of keys, such as a map or a struct",
            ));
        }
        Self::new(
            ConfigNode::from_json(json, ConfigPlace::Nowhere),
            ConfigSource::new(path, String::new()),
        )
    }

    /// The point of this `reading` in brief, as the command with this `verb` and these `flags` runs
    /// it.
    pub(crate) fn brief(
        &self,
        reading: &Reading,
        verb: &str,
        flags: Vec<String>,
    ) -> crate::records::Brief {
        brief::of(
            &reading.root,
            &self.sweep,
            Some(self.path()).filter(|_| self.is_file),
            self.settings.as_deref(),
            verb,
            flags,
        )
    }

    /// Takes the long [`pairs`] that come beside a config.
    #[cfg_attr(
        not(feature = "python"),
        expect(dead_code, reason = "only Python hands over arrays")
    )]
    pub(crate) fn attach(&mut self, arrays: &[&[u8]]) {
        pairs::attach_all(
            self.sweep
                .axes
                .iter_mut()
                .flat_map(|axis| &mut axis.1)
                .chain(self.late_settings.iter_mut().map(|setting| &mut setting.1))
                .chain([&mut self.root]),
            arrays,
        );
        self.settings.take_if(|_| !arrays.is_empty());
    }

    fn new(mut root: ConfigNode, source: ConfigSource) -> Result<Self> {
        let mut sweep = Sweep::default();
        if let Some(table) = root.remove("sweep") {
            sweep.add("", table, &source)?;
        }
        Ok(Self {
            source,
            root,
            late_settings: Vec::new(),
            sweep,
            traces: Traces::default(),
            sets_scheduler: false,
            is_file: false,
            settings: Some(Vec::new()),
        })
    }

    /// Applies `PATH=VALUE`, which wins over the file and its sweep.
    pub(crate) fn apply(&mut self, setting: &str) -> Result<()> {
        let parts =
            path::split_setting(&self.root, setting).filter(|(path, _)| !path.trim().is_empty());
        let (path, value) = parts.ok_or_else(|| {
            self.source.error(
                ConfigPlace::CommandLine,
                setting,
                "write --set PATH=VALUE, as in --set seed=2",
            )
        })?;
        if let Some(settings) = &mut self.settings {
            settings.push(setting.to_owned());
        }
        self.set_node(
            path.trim(),
            ConfigNode::parse_value(value, ConfigPlace::CommandLine),
        )
    }

    pub(crate) fn set(&mut self, path: &str, value: Json) -> Result<()> {
        // A seed may be larger than TOML's integers.
        let text = value.as_u64().map(|whole| whole.to_string());
        let text = text.or_else(|| Some(toml::Value::try_from(&value).ok()?.to_string()));
        let setting = text.map(|text| format!("{path}={text}"));
        let setting = setting.filter(|setting| setting.len() <= LONGEST_SETTING);
        self.settings = self
            .settings
            .take()
            .zip(setting)
            .map(|(settings, setting)| [settings, vec![setting]].concat());
        self.set_node(path, ConfigNode::from_json(value, ConfigPlace::Nowhere))
    }

    fn set_node(&mut self, path: &str, value: ConfigNode) -> Result<()> {
        let swept = path
            .strip_prefix("sweep.")
            .map(|swept| swept.trim_matches('"'));
        self.sets_scheduler |= is_scheduler(path);
        self.sweep
            .axes
            .retain(|axis| axis.0 != swept.unwrap_or(path));
        match swept {
            Some(swept) => self.sweep.add(swept, value, &self.source),
            None if shorthand::must_wait(&self.root, path) => {
                self.late_settings.push((path.to_owned(), value));
                Ok(())
            }
            None => shorthand::set(&mut self.root, path, &value)
                .map_err(|why| self.source.error(value.place, path, why)),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.source.path
    }

    pub(crate) fn points(&self) -> usize {
        self.sweep.points()
    }

    pub(crate) fn swept_paths(&self) -> Vec<String> {
        self.sweep.axes.iter().map(|axis| axis.0.clone()).collect()
    }

    /// The `[sweep]` as it was written.
    pub(crate) fn sweep(&self) -> Json {
        let values = |nodes: &[ConfigNode]| {
            nodes
                .iter()
                .map(|node| node.resolved(FilesBy::Name))
                .collect::<Json>()
        };
        self.sweep
            .axes
            .iter()
            .map(|(path, nodes)| (path.as_str(), values(nodes)))
            .collect()
    }

    /// What an import has noted in the comments at the top.
    pub(crate) fn import_notes(&self) -> Vec<String> {
        let top = self
            .source
            .text()
            .lines()
            .take_while(|line| line.starts_with('#'));
        let notes = top.filter_map(|line| line.strip_prefix("# Note: "));
        notes.map(str::to_owned).collect()
    }

    /// The traces that have been read, by name, with their hashes.
    pub(crate) fn inputs(&self) -> Json {
        self.traces.inputs()
    }

    /// Counts a file that a later layer reads among them.
    pub(crate) fn add_input(&self, name: &str, path: &Path) -> Result<()> {
        let added = self.traces.add_input(name, path);
        added.map_err(|error| Error::reading(path, error))
    }

    /// Keeps a `remark` for [`Self::remarks`].
    pub(crate) fn remark(&self, remark: Remark) {
        self.traces.remark(remark);
    }

    /// What reading has found worth saying since the last call. Nothing is said twice.
    pub(crate) fn remarks(&self) -> Vec<Remark> {
        self.traces.take_remarks()
    }

    pub(crate) fn read(&self, point: usize, purpose: Purpose) -> Result<Reading> {
        self.read_point(point, purpose)
            .map_err(|error| self.at_point(point, error))
    }

    /// Adds the point to an error, if there is more than one.
    pub(crate) fn at_point(&self, point: usize, error: Error) -> Error {
        if self.points() > 1 {
            error.followed_by(format!("\n  at point {point} of the sweep"))
        } else {
            error
        }
    }

    /// An error that a later layer has found in the value at `path`.
    pub(crate) fn error(&self, point: usize, path: &str, message: impl std::fmt::Display) -> Error {
        let place = path::locate(&mut self.root.clone(), path, ConfigPlace::Nowhere)
            .map_or(ConfigPlace::Nowhere, |node| node.place);
        self.at_point(point, self.source.error(place, path, message))
    }

    /// One point with this `redesign`, as a config that needs no table and runs from any folder.
    pub(crate) fn redesigned(&self, point: usize, redesign: &Redesign) -> Result<String> {
        let mut root = self.spelt_out(point)?;
        redesign.apply(&mut root);
        redesign::shorten_links(&mut root, &self.root, &self.source, &self.traces);
        redesign::anchor_files(&mut root, &self.source)?;

        // Keys that a scheduler has no use for are an error, unless schedulers are compared.
        let text = rewrite::over(&self.source, &root)?;
        let reads = |text| Self::from_text(self.path(), text)?.read(0, Purpose::Bounds);
        if !self.compares() || reads(&text).is_ok() {
            return Ok(text);
        }
        redesign.sweep_one_scheduler(&mut root);
        rewrite::over(&self.source, &root)
    }

    fn compares(&self) -> bool {
        self.sets_scheduler || self.sweep.axes.iter().any(|axis| is_scheduler(&axis.0))
    }

    fn spelt_out(&self, point: usize) -> Result<ConfigNode> {
        let mut root = self.root.clone();
        let set = self.late_settings.iter().map(|(path, value)| Setting {
            path,
            value,
            is_swept: false,
        });
        let swept = self.sweep.at(point).map(|(path, value)| Setting {
            path,
            value,
            is_swept: true,
        });
        let settings = set.chain(swept).collect();
        shorthand::spell_out(&mut root, settings, &self.source, &self.traces)?;
        Ok(root)
    }

    fn read_point(&self, point: usize, purpose: Purpose) -> Result<Reading> {
        let mut root = self.spelt_out(point)?;
        let inherited = shorthand::inherit_defaults(&mut root, &self.source)?;
        path::fill_defaults(&mut root);
        let field = Field::root(&root, &self.source);
        let (scenario, worst_case) = reader::read(&field, purpose, &self.traces, self.compares())?;
        link_defaults::adopt_meanings(&mut root, &inherited);
        // A later path may have changed what an earlier one leads through, such as a name.
        let swept = self.sweep.at(point).map(|(path, value)| {
            let first = path::expand(&root, path).swap_remove(0);
            path::locate(&mut root, &first, value.place)
                .map_or_else(|_| sweep::swept(value), |node| sweep::swept(node))
        });
        Ok(Reading {
            scenario,
            worst_case,
            swept: swept.collect(),
            root,
        })
    }
}
