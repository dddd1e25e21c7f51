//! manifest.json: what a result folder holds, where it came from, and whether it is whole.

use std::io::ErrorKind;
use std::path::{Component, Path};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};

use crate::error::{Error, Result};
use crate::records::rows::Extras;
use crate::records::{Shard, StudySummary};
use crate::text::hex;

pub(super) const FILE: &str = "manifest.json";
const PROGRAM: &str = "fluidgps";
/// Of the folder as a whole, a shard's blocks included. A folder has the oldest format that can
/// hold it: 1 for a single link, 2 for a network, 3 with splitting, 4 with buffers, and 5 with
/// shapers.
const FORMAT_VERSION: u64 = 5;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Manifest {
    program: String,
    pub(crate) version: String,
    format_version: u64,
    pub(crate) complete: bool,
    pub(crate) command: String,
    pub(crate) study: Option<String>,
    pub(crate) shard: Option<Shard>,
    /// The suffix under which this folder waits to be taken back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) set_aside: Option<String>,
    pub(crate) verdict: Option<String>,
    events: Json,
    /// The files that stopped at `output.trajectory_rows`.
    truncated: Vec<String>,
    generator: String,
    /// Of `config` and `inputs` together.
    config_sha256: String,
    /// What the import that wrote the config has assumed or left out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) assumed: Vec<String>,
    pub(crate) inputs: Json,
    /// All that fluidgps has written here, and so all that it may ever remove.
    pub(super) files: Vec<String>,
    /// As text, which for a long table takes a tenth of the memory.
    config: Box<RawValue>,
    /// It has had the config of a new manifest.
    #[serde(skip)]
    hasher: Sha256,
}

/// What every version of a manifest has.
#[derive(Default, Deserialize)]
#[serde(default)]
struct ManifestHead {
    program: Json,
    format_version: Json,
}

impl Manifest {
    pub(crate) fn new(command: &str, config: Json, inputs: Json, extras: Extras) -> Self {
        // It is indented as it will stand in the file.
        let text = format!("{config:#}").replace('\n', "\n  ");
        let mut manifest = Self {
            program: PROGRAM.to_owned(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            format_version: match extras {
                Extras { shapers: true, .. } => FORMAT_VERSION,
                Extras { buffers: true, .. } => 4,
                Extras { rare: true, .. } => 3,
                Extras { network: true, .. } => 2,
                _ => 1,
            },
            command: command.to_owned(),
            generator: fluidgps_traffic::GENERATOR.to_owned(),
            config: RawValue::from_string(text).expect("JSON was printed"),
            hasher: Sha256::new_with_prefix(config.to_string()),
            ..Self::default()
        };
        manifest.set_inputs(inputs);
        manifest
    }

    pub(crate) fn assuming(self, assumed: Vec<String>) -> Self {
        Self { assumed, ..self }
    }

    pub(crate) fn config(&self) -> Json {
        serde_json::from_str(self.config.get()).unwrap_or_default()
    }

    pub(super) fn set_inputs(&mut self, inputs: Json) {
        let hasher = self.hasher.clone();
        self.config_sha256 = hex(&hasher.chain_update(inputs.to_string()).finalize());
        self.inputs = inputs;
    }

    /// The manifest in `folder`, if there is one.
    pub(crate) fn read(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(FILE);
        let bytes = match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound && !path.is_symlink() => {
                return Ok(None);
            }
            Ok(metadata) if metadata.is_file() => {
                std::fs::read(&path).map_err(|error| Error::reading(&path, error))?
            }
            _ => Vec::new(),
        };
        let text = fluidgps_traffic::trace::decode(&bytes).unwrap_or_default();
        let head = serde_json::from_str::<ManifestHead>(&text)
            .ok()
            .filter(|head| head.program == PROGRAM);
        if let Some(version) = head
            .as_ref()
            .and_then(|head| head.format_version.as_u64())
            .filter(|&v| v > FORMAT_VERSION)
        {
            return Err(Error::at(
                &path,
                format!("has the format {version}, which only a later fluidgps knows; upgrade"),
            ));
        }
        let inside = |name: &String| {
            !name.is_empty()
                && Path::new(name)
                    .components()
                    .all(|part| matches!(part, Component::Normal(_)))
        };
        let manifest = head
            .and_then(|_| serde_json::from_str::<Self>(&text).ok())
            .filter(|manifest| manifest.files.iter().all(inside));
        let foreign = || {
            Error::at(
                &path,
                "is damaged, or was not written by fluidgps; move it away, or use another folder",
            )
        };
        manifest.map(Some).ok_or_else(foreign)
    }

    pub(super) fn sum_up(&mut self, study: &StudySummary) {
        if study.simulated() {
            self.verdict = Some(study.verdict().name().to_owned());
            self.events = json!({ "breakpoints": study.totals.breakpoints, "replications": study.totals.replications });
            self.truncated = study
                .truncated
                .iter()
                .map(|&file| file.to_owned())
                .collect();
        }
    }
}
