//! From a config file, its `--set`s and its `[sweep]` to the scenario of each point.

mod curves;
mod document;
mod field;
mod flows;
pub(crate) mod limits;
mod names;
mod path;
mod process;
mod reader;
mod settings;
mod sweep;
mod traces;
pub(crate) mod write;

use std::path::Path;

use serde_json::Value as Json;

pub(crate) use field::suggestion;
pub(crate) use sweep::Swept;
pub(crate) use traces::{Remark, read_trace_from_flags};

use crate::error::{Error, Result};
use crate::scenario::Scenario;
use document::{Node, Place, Source};
use field::Field;
use sweep::Sweep;
use traces::Traces;

/// What a config is read for, which decides what it must have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Run,
    /// Needs a horizon and sources only for a fitted curve.
    Bounds,
    /// As for bounds, and the link may be left out.
    LinkRate,
}

/// A config with all its points.
pub(crate) struct Study {
    source: Source,
    root: Node,
    sweep: Sweep,
    purpose: Purpose,
    traces: Traces,
}

/// One point, read.
pub(crate) struct Reading {
    pub(crate) scenario: Scenario,
    pub(crate) swept: Vec<Swept>,
    root: Node,
}

impl Reading {
    /// The config with its defaults, in seconds and bits.
    pub(crate) fn resolved(&self) -> Json {
        self.root.resolved(false)
    }

    /// The same with each trace as the hash of its contents: all that the results depend on.
    pub(crate) fn fingerprint(&self) -> Json {
        self.root.resolved(true)
    }
}

impl Study {
    /// Reads the file at `path`. Each of the `settings` is `PATH=VALUE`, and wins over file and sweep.
    pub(crate) fn open(path: &Path, settings: &[String], purpose: Purpose) -> Result<Self> {
        Self::new(Source::read(path)?, settings, purpose)
    }

    /// As [`Self::open`], for a `text` that is not in its file yet.
    pub(crate) fn from_text(path: &Path, text: String) -> Result<Self> {
        Self::new(Source::new(path, text), &[], Purpose::Run)
    }

    fn new(source: Source, settings: &[String], purpose: Purpose) -> Result<Self> {
        let (mut root, mut sweep) = (source.parse()?, Sweep::default());
        if let Some(table) = root.remove("sweep") {
            sweep.add("", table, &source)?;
        }
        for setting in settings {
            let refuse = |key: &str, reason: &str| source.error(Place::CommandLine, key, reason);
            let parts = path::split_setting(&root, setting).filter(|(path, _)| !path.trim().is_empty());
            let (path, value) = parts.ok_or_else(|| refuse(setting, "write --set PATH=VALUE, as in --set seed=2"))?;
            let (path, value) = (path.trim(), Node::parse_value(value, Place::CommandLine));
            let swept = path.strip_prefix("sweep.").map(|swept| swept.trim_matches('"'));
            sweep.axes.retain(|axis| axis.0 != swept.unwrap_or(path));
            match swept {
                Some(swept) => sweep.add(swept, value, &source)?,
                None => *path::locate(&mut root, path, value.place).map_err(|why| refuse(path, &why))? = value.clone(),
            }
        }
        Ok(Self { source, root, sweep, purpose, traces: Traces::default() })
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
        let values = |nodes: &[Node]| nodes.iter().map(|node| node.resolved(false)).collect::<Json>();
        self.sweep.axes.iter().map(|(path, nodes)| (path.as_str(), values(nodes))).collect()
    }

    /// The traces that have been read, by name, with their hashes.
    pub(crate) fn inputs(&self) -> Json {
        self.traces.inputs()
    }

    /// What reading has found worth saying since the last call. Nothing is said twice.
    pub(crate) fn remarks(&self) -> Vec<Remark> {
        self.traces.take_remarks()
    }

    pub(crate) fn read(&self, point: usize) -> Result<Reading> {
        self.read_point(point).map_err(|error| self.at_point(point, error))
    }

    /// Adds the point to an error, if there is more than one.
    pub(crate) fn at_point(&self, point: usize, error: Error) -> Error {
        if self.points() > 1 { Error::new(format!("{error}\n  at point {point} of the sweep")) } else { error }
    }

    fn read_point(&self, point: usize) -> Result<Reading> {
        let mut root = self.root.clone();
        let refuse =
            |path: &str, value: &Node, why: String| self.source.error(value.place, &format!("sweep.{path}"), why);
        for (path, value) in self.sweep.at(point) {
            *path::locate(&mut root, path, value.place).map_err(|why| refuse(path, value, why))? = value.clone();
        }
        path::fill_defaults(&mut root);
        let field = Field { node: &root, path: String::new(), source: &self.source };
        let scenario = reader::read(&field, self.purpose, &self.traces)?;
        // A later path may have changed what an earlier one leads through, such as a name.
        let swept = self.sweep.at(point).map(|(path, value)| {
            path::locate(&mut root, path, value.place).map_or_else(|_| Swept::of(value), |node| Swept::of(node))
        });
        Ok(Reading { scenario, swept: swept.collect(), root })
    }
}
