//! The promise of a periodic stream, which counts frames where an envelope counts bits.

use crate::util::error::{Invalid, is_amount};
use crate::util::tolerance;

/// A window that is short of a whole number of periods by this share counts as that number.
const ROUNDING: f64 = 1e-12;

/// In any closed window of length t, at most ⌊(t + jitter) / period⌋ + 1 messages come. A message
/// is one frame, or a few at one instant. Any frame may be smaller, later or missing.
///
/// ```
/// use fluidgps_engine::FramePromise;
///
/// // With a jitter of 3 s, two frames may be as close as 7 s.
/// let promise = FramePromise::new(10.0, 3.0, 100.0)?;
/// assert_eq!([6.9, 7.0].map(|window| promise.bits_in(window)), [100.0, 200.0]);
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FramePromise {
    pub(crate) period: f64,
    pub(crate) jitter: f64,
    /// Of the largest frame.
    pub(crate) size: f64,
    /// In one message.
    frames: f64,
}

impl FramePromise {
    /// One frame of at most `size` bits in each `period`, up to `jitter` late.
    ///
    /// # Errors
    /// If a value is negative or not finite, or if the period or the size is 0.
    pub fn new(period: f64, jitter: f64, size: f64) -> Result<Self, Invalid> {
        Invalid::unless(
            [period, jitter, size].into_iter().all(is_amount) && period > 0.0 && size > 0.0,
            "a period and a frame must be positive, and all must be finite and not negative",
        )?;
        Ok(Self {
            period,
            jitter,
            size,
            frames: 1.0,
        })
    }

    /// The same with up to so many `frames` in each message.
    #[must_use]
    pub fn with_frames(self, frames: std::num::NonZeroU64) -> Self {
        Self {
            frames: frames.get() as f64,
            ..self
        }
    }

    /// The most bits that come in a closed window of this `length`.
    pub fn bits_in(&self, length: f64) -> f64 {
        self.messages_in(length) * self.message_bits()
    }

    pub(crate) fn messages_in(&self, length: f64) -> f64 {
        ((length + self.jitter) / self.period * (1.0 + ROUNDING)).floor() + 1.0
    }

    pub(crate) fn message_bits(&self) -> f64 {
        self.frames * self.size
    }

    /// What is still promised once each frame has been held for up to `delay`.
    pub(crate) fn jittered(self, delay: f64) -> Self {
        Self {
            jitter: self.jitter + delay,
            ..self
        }
    }
}

/// Holds one flow's arrivals to a [`FramePromise`].
#[derive(Clone, Copy, Debug, Default)]
pub struct FrameWatch {
    /// The last message that was not early, and the number of messages from that on.
    pub(crate) since: f64,
    messages: f64,
    /// The time of the last frame, and the number of frames in its message.
    last: f64,
    frames: f64,
}

impl FrameWatch {
    /// Takes the next frame. If that breaks the `promise`, tells the jitter that would allow it,
    /// which is infinite for a frame that is too large.
    #[inline]
    pub fn take(&mut self, promise: &FramePromise, time: f64, size: f64) -> Option<f64> {
        if size > promise.size * (1.0 + tolerance::ASSUMPTION) {
            return Some(f64::INFINITY);
        }

        // 1. A frame at the same instant belongs to the same message, while that has room.
        let is_same_instant = std::mem::replace(&mut self.last, time) == time;
        if is_same_instant && 0.0 < self.frames && self.frames < promise.frames {
            self.frames += 1.0;
            return None;
        }
        self.frames = 1.0;

        // 2. Each message is due a period after the one before, and may be early by the jitter.
        let due = self.messages * promise.period;
        let early = due - (time - self.since);
        if early <= 0.0 {
            self.since = time;
            self.messages = 0.0;
        }
        self.messages += 1.0;
        let rounding = tolerance::INSTANT * time.abs() + tolerance::ASSUMPTION * due;
        (early > promise.jitter + rounding).then_some(early)
    }
}
