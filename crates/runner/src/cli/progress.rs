//! A bar on stderr that moves while a command works.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::terminal;
use crate::cancel::{Cancel, Step};
use crate::study::{Options, Progress};

/// Work that ends sooner shows no bar.
const FIRST_WAIT: Duration = Duration::from_millis(400);
const TICK: Duration = Duration::from_millis(120);
const LENGTH: u64 = 1000;
const WITH_SHARE: &str = "{spinner} {elapsed:>3} {msg} {wide_bar} {percent:>3}% about {eta} left";
const WITHOUT_SHARE: &str = "{spinner} {elapsed:>3} {msg}";

type Blocks = Arc<Mutex<Option<Progress>>>;

/// The bar is there until this is dropped, if stderr is a terminal.
pub(super) struct Bar {
    bar: ProgressBar,
    cancel: Cancel,
    blocks: Blocks,
    /// The thread that draws ends once the sender is gone.
    drawer: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Bar {
    pub(super) fn new(cancel: &Cancel) -> Self {
        cancel.gauge.set(Step::Reading, 0.0);
        let mut own = Self {
            bar: ProgressBar::hidden(),
            cancel: cancel.clone(),
            blocks: Blocks::default(),
            drawer: None,
        };
        if !terminal::is_quiet() && console::user_attended_stderr() {
            let (sender, receiver) = mpsc::channel();
            let shared = (own.bar.clone(), cancel.clone(), own.blocks.clone());
            let drawer = std::thread::spawn(move || {
                let (bar, cancel, blocks) = shared;
                let mut wait = FIRST_WAIT;
                while receiver.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                    draw(&bar, &cancel, read(&blocks));
                    wait = TICK;
                }
            });
            own.drawer = Some((sender, drawer));
        }
        own
    }

    /// Options that tell this bar and the terminal all that happens.
    pub(super) fn options(&self) -> Options {
        let bar = self.bar.clone();
        let blocks = self.blocks.clone();
        Options::new()
            .cancel(self.cancel.clone())
            .on_remark(move |remark| bar.suspend(|| terminal::remark(remark)))
            .on_progress(move |progress| {
                *blocks.lock().unwrap_or_else(PoisonError::into_inner) = Some(progress)
            })
    }

    /// `None` before the work has begun.
    pub(super) fn blocks(&self) -> Option<Progress> {
        read(&self.blocks)
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        if let Some((sender, drawer)) = self.drawer.take() {
            drop(sender);
            _ = drawer.join();
        }
        self.bar.finish_and_clear();
    }
}

fn read(blocks: &Blocks) -> Option<Progress> {
    *blocks.lock().unwrap_or_else(PoisonError::into_inner)
}

fn draw(bar: &ProgressBar, cancel: &Cancel, blocks: Option<Progress>) {
    let (done, total) = blocks.map_or((0, 0), |blocks| (blocks.done, blocks.total));
    let (words, share) = cancel.gauge.read(done, total);
    let position = (share * LENGTH as f64) as u64;
    let template = if position > 0 {
        WITH_SHARE
    } else {
        WITHOUT_SHARE
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
    if position < bar.position() {
        bar.reset_eta();
    }
    bar.set_length(LENGTH);
    bar.set_position(position);
    bar.set_message(words);
    if bar.is_hidden() {
        bar.set_draw_target(ProgressDrawTarget::stderr());
    }
    bar.tick();
}
