//! How a study is run, and who hears of it.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::cancel::Cancel;
use crate::error::Remark;
use crate::records::Shard;
use crate::simulate::Replay;
use crate::units::significant;

/// From this many breakpoints on, the user is told before the wait.
const MANY_BREAKPOINTS: f64 = 1e9;
/// A cautious figure for one thread with all checks.
const BREAKPOINTS_PER_SECOND: f64 = 5e6;

/// How far a study has got, in blocks of replications, or else in points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Those that are finished, from the first. In a folder, a later run goes on after them.
    pub done: u64,
    /// All of them.
    pub total: u64,
}

type Listener<T> = Option<Arc<dyn Fn(T) + Send + Sync>>;

/// All that is not in a config. By default a study is checked, uses all cores, and keeps its rows
/// in memory.
///
/// ```
/// use fluidgps::{Cancel, ErrorKind, Options, Study};
///
/// let study = Study::from_toml("horizon = 1\nreplications = 1000\nlink.capacity = 2\nflow = [{ name = 'a', source = 1 }]")?;
/// let cancel = Cancel::default();
/// let options = Options::new().threads(1).cancel(cancel.clone()).on_progress(move |progress| {
///     if progress.done > 0 {
///         cancel.cancel();
///     }
/// });
/// assert_eq!(study.run(&options).err().map(|error| error.kind()), Some(ErrorKind::Cancelled));
/// # Ok::<(), fluidgps::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Options {
    pub(super) threads: Option<usize>,
    pub(super) unchecked: bool,
    pub(super) replay: Option<Replay>,
    pub(super) shard: Option<Shard>,
    pub(super) out: Option<PathBuf>,
    pub(super) explained: Option<String>,
    pub(super) witnesses: bool,
    pub(super) cancel: Cancel,
    on_progress: Listener<Progress>,
    on_remark: Listener<Remark>,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs on so many threads. The results do not depend on it.
    pub fn threads(self, threads: usize) -> Self {
        Self {
            threads: Some(threads.clamp(1, 4096)),
            ..self
        }
    }

    /// Only measures.
    pub fn unchecked(self) -> Self {
        Self {
            unchecked: true,
            ..self
        }
    }

    /// Runs one replication of one point alone, with its whole trajectory. Both count from 0.
    pub fn replay(self, point: usize, replication: u64) -> Self {
        Self {
            replay: Some(Replay { point, replication }),
            ..self
        }
    }

    /// Runs the share `index` of `count`, from 0. In a folder, that is a shard for
    /// [`merge`](crate::merge).
    pub fn shard(self, index: u64, count: u64) -> Self {
        Self {
            shard: Some(Shard { index, count }),
            ..self
        }
    }

    /// Writes a result folder, in which a run also resumes. The rows of a run then go there, and
    /// not into memory.
    pub fn out(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            out: Some(folder.into()),
            ..self
        }
    }

    /// For `bounds`: tells how the delay bound of this `flow` comes about, in
    /// [`Tables::explanation`](crate::rows::Tables::explanation).
    pub fn explain(self, flow: impl Into<String>) -> Self {
        Self {
            explained: Some(flow.into()),
            ..self
        }
    }

    /// For `bounds`: searches for a long delay of each flow whose targets are not guaranteed. A
    /// target that this passes is missed. The timings are in [`Results::configs`](crate::Results::configs).
    pub fn witnesses(self) -> Self {
        Self {
            witnesses: true,
            ..self
        }
    }

    /// Lets this switch stop the study.
    pub fn cancel(self, cancel: Cancel) -> Self {
        Self { cancel, ..self }
    }

    /// Calls `listener` at the start, and whenever more is done. The calls come in order, from any
    /// thread.
    pub fn on_progress(self, listener: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self {
            on_progress: Some(Arc::new(listener)),
            ..self
        }
    }

    /// Calls `listener` with each note and warning as it arises, on the caller's thread. The
    /// results have them too.
    pub fn on_remark(self, listener: impl Fn(Remark) + Send + Sync + 'static) -> Self {
        Self {
            on_remark: Some(Arc::new(listener)),
            ..self
        }
    }

    pub(super) fn thread_count(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        self.threads.unwrap_or_else(cores)
    }

    pub(super) fn report_progress(&self, done: u64, total: u64) {
        if let Some(listener) = &self.on_progress {
            listener(Progress { done, total });
        }
    }
}

/// The remarks of one call.
pub(super) struct Remarks<'a> {
    pub(super) options: &'a Options,
    pub(super) told: RefCell<Vec<Remark>>,
}

impl<'a> Remarks<'a> {
    pub(super) fn new(options: &'a Options) -> Self {
        Self {
            options,
            told: RefCell::default(),
        }
    }

    pub(super) fn tell(&self, remark: Remark) {
        if let Some(listener) = &self.options.on_remark {
            listener(remark.clone());
        }
        self.told.borrow_mut().push(remark);
    }

    pub(super) fn warn_if_long(&self, config: &Path, breakpoints: f64) {
        if breakpoints >= MANY_BREAKPOINTS {
            let seconds = breakpoints / BREAKPOINTS_PER_SECOND;
            let units = [("years", 3.156e7), ("days", 86_400.0), ("hours", 3600.0)];
            let (unit, size) = units
                .into_iter()
                .find(|unit| seconds >= 2.0 * unit.1)
                .unwrap_or(("minutes", 60.0));
            self.tell(Remark::Warning(format!(
                "{}: an estimated {breakpoints:.1e} events, which may take about {} {unit} of one \
             core. Ctrl-C stops it",
                config.display(),
                significant(seconds / size, 2),
            )));
        }
    }
}
