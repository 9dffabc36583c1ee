//! The collector's knobs.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use sync_core::shim::MODEL;

const LARGEST_SEGMENT: usize = 1 << 30;

/// When logs are collected, and by whom. No setting affects what a section sees.
///
/// ```
/// let mut tuning = mvrlu::tuning();
/// tuning.low_watermark = 256 << 10;
/// mvrlu::set_tuning(tuning);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tuning {
    /// A thread keeps twice this many bytes of reclaimed versions for reuse: 16 KiB by default, and
    /// 1 GiB at most.
    pub segment_bytes: usize,
    /// A thread starts a collection after writing this many bytes of versions: 16 KiB by default.
    /// Values with destructors, which may own much more, also start one after 150 µs.
    pub low_watermark: usize,
    /// A thread whose log has this many bytes collects it itself, whatever the `reclaimer`, unless
    /// another thread is doing so. It never waits. 1 MiB by default.
    pub high_watermark: usize,
    /// A thread starts a collection after its reads have met this many versions: 128 by default.
    pub dereference_watermark: usize,
    /// Who answers the low and the dereference watermark.
    pub reclaimer: Reclaimer,
}

/// Who collects the log of a busy thread. Those of idle threads are always collected for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reclaimer {
    /// The thread itself, between sections. This is the default, and it scales.
    EachThread,
    /// One background thread for all.
    Background,
}

const DEFAULT: Tuning = Tuning {
    segment_bytes: if MODEL { 128 } else { 16 << 10 },
    low_watermark: if MODEL { 1 } else { 16 << 10 },
    high_watermark: 1 << 20,
    dereference_watermark: 128,
    reclaimer: Reclaimer::EachThread,
};

// Relaxed: any mixture of old and new settings works.
static SEGMENT_BYTES: AtomicUsize = AtomicUsize::new(DEFAULT.segment_bytes);
static LOW_WATERMARK: AtomicUsize = AtomicUsize::new(DEFAULT.low_watermark);
static HIGH_WATERMARK: AtomicUsize = AtomicUsize::new(DEFAULT.high_watermark);
static DEREFERENCE_WATERMARK: AtomicUsize = AtomicUsize::new(DEFAULT.dereference_watermark);
static IS_IN_BACKGROUND: AtomicBool = AtomicBool::new(false);

impl Default for Tuning {
    fn default() -> Self {
        DEFAULT
    }
}

/// The settings in force.
pub fn tuning() -> Tuning {
    Tuning {
        segment_bytes: SEGMENT_BYTES.load(Relaxed),
        low_watermark: LOW_WATERMARK.load(Relaxed),
        high_watermark: HIGH_WATERMARK.load(Relaxed),
        dereference_watermark: DEREFERENCE_WATERMARK.load(Relaxed),
        reclaimer: if IS_IN_BACKGROUND.load(Relaxed) {
            Reclaimer::Background
        } else {
            Reclaimer::EachThread
        },
    }
}

/// Changes the settings for the whole process. Each thread takes them up at its next watermark.
///
/// # Panics
///
/// If `segment_bytes` is above 1 GiB.
pub fn set_tuning(tuning: Tuning) {
    assert!(
        tuning.segment_bytes <= LARGEST_SEGMENT,
        "segment_bytes is above 1 GiB"
    );
    SEGMENT_BYTES.store(tuning.segment_bytes, Relaxed);
    LOW_WATERMARK.store(tuning.low_watermark, Relaxed);
    HIGH_WATERMARK.store(tuning.high_watermark, Relaxed);
    DEREFERENCE_WATERMARK.store(tuning.dereference_watermark, Relaxed);
    IS_IN_BACKGROUND.store(tuning.reclaimer == Reclaimer::Background, Relaxed);
}
