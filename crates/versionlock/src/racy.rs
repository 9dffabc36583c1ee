//! Plain data that one thread may copy out while another overwrites it.
//!
//! Every access is an atomic of a fixed size at a fixed offset, so an overlap is no data
//! race. The copy can mix two values, so it stays a `MaybeUninit` until a version lock validates it.

use std::mem::{self, MaybeUninit};

use bytemuck::NoUninit;
use sync_core::shim::atomic::AtomicPtr;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};

pub use pieces::Racy;

/// A type that can be copied as a row of atomics.
///
/// # Safety
///
/// Every byte of every value must be initialised.
pub unsafe trait Plain: Copy {
    /// Whether the two are the same bits. Runs no user code.
    fn is_identical(&self, other: &Self) -> bool;
}

// SAFETY: `NoUninit` promises exactly that.
unsafe impl<T: NoUninit> Plain for T {
    #[inline]
    fn is_identical(&self, other: &Self) -> bool {
        bytemuck::bytes_of(self) == bytemuck::bytes_of(other)
    }
}

/// Words are copied as pointers, so that a stored pointer keeps its provenance.
type Word = *mut ();

/// A value is cut into words, then at most one `u32`, then single bytes.
impl<T: Plain> Racy<T> {
    const WORDS: usize = size_of::<T>() / size_of::<Word>();
    const HALF_OFFSET: usize = Self::WORDS * size_of::<Word>();
    const HAS_HALF: bool = size_of::<T>() - Self::HALF_OFFSET >= 4;
    const BYTES_OFFSET: usize = Self::HALF_OFFSET + if Self::HAS_HALF { 4 } else { 0 };
    /// Whether the value is a single piece, so that a copy cannot mix two values.
    pub(crate) const IS_EXCHANGEABLE: bool =
        Self::WORDS + Self::HAS_HALF as usize + (size_of::<T>() - Self::BYTES_OFFSET) == 1;

    /// Stores `new` if the bits are `expected`, or in any case if nothing is. Returns what was there.
    ///
    /// # Safety
    ///
    /// It holds a valid `T`, and `IS_EXCHANGEABLE`.
    #[inline(always)]
    pub(crate) unsafe fn exchange(&self, expected: Option<T>, new: T) -> Result<T, T> {
        macro_rules! exchange {
            ($piece:expr) => {{
                // SAFETY: the piece is all of a `T`, whose bytes are initialised.
                let bits_of = |value: T| unsafe { mem::transmute_copy(&value) };
                // SAFETY: the piece is all of a `T`, and only valid ones are stored.
                let value_of = |bits| unsafe { mem::transmute_copy(&bits) };
                // Release and acquire: each exchange passes on the box behind a pointer.
                let old = match expected.map(bits_of) {
                    Some(it) => $piece.compare_exchange(it, bits_of(new), AcqRel, Acquire),
                    None => Ok($piece.swap(bits_of(new), AcqRel)),
                };
                old.map(value_of).map_err(value_of)
            }};
        }
        match (Self::WORDS, Self::HAS_HALF) {
            (1, _) => exchange!(self.word(0)),
            (_, true) => exchange!(self.half()),
            _ => exchange!(self.byte(0)),
        }
    }

    /// The whole of a value that is one word.
    #[inline(always)]
    pub(crate) fn only_word(&self) -> &AtomicPtr<()> {
        const { assert!(size_of::<T>() == size_of::<Word>()) };
        self.word(0)
    }

    #[inline(always)]
    pub(crate) fn load(&self) -> MaybeUninit<T> {
        let mut copy = MaybeUninit::<T>::uninit();
        let target = copy.as_mut_ptr();
        for index in 0..Self::WORDS {
            let word = self.word(index).load(Relaxed);
            // SAFETY: `copy` has room for `WORDS` words.
            unsafe { target.cast::<Word>().add(index).write_unaligned(word) };
        }
        if Self::HAS_HALF {
            let half = self.half().load(Relaxed);
            let target = target.wrapping_byte_add(Self::HALF_OFFSET);
            // SAFETY: `HAS_HALF` says that four bytes of `copy` follow its words.
            unsafe { target.cast::<u32>().write_unaligned(half) };
        }
        for offset in Self::BYTES_OFFSET..size_of::<T>() {
            let byte = self.byte(offset).load(Relaxed);
            // SAFETY: `offset` is below the size of `copy`.
            unsafe { target.cast::<u8>().add(offset).write(byte) };
        }
        copy
    }

    #[inline(always)]
    pub(crate) fn store(&self, value: &T) {
        let source: *const T = value;
        for index in 0..Self::WORDS {
            // SAFETY: `value` has `WORDS` words, initialised because it is `Plain`.
            let word = unsafe { source.cast::<Word>().add(index).read_unaligned() };
            self.word(index).store(word, Relaxed);
        }
        if Self::HAS_HALF {
            let source = source.wrapping_byte_add(Self::HALF_OFFSET);
            // SAFETY: `HAS_HALF` says that four initialised bytes follow the words.
            let half = unsafe { source.cast::<u32>().read_unaligned() };
            self.half().store(half, Relaxed);
        }
        for offset in Self::BYTES_OFFSET..size_of::<T>() {
            // SAFETY: `offset` is below the size of `value`, whose bytes are all initialised.
            let byte = unsafe { source.cast::<u8>().add(offset).read() };
            self.byte(offset).store(byte, Relaxed);
        }
    }
}

#[cfg(not(any(manycore_loom, manycore_shuttle)))]
mod pieces {
    use std::cell::UnsafeCell;
    use std::mem::MaybeUninit;
    use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32};

    use super::Plain;

    /// Room for a `T`. Its bytes are always initialised, but need not form a valid `T`.
    #[repr(C, align(8))]
    #[expect(missing_debug_implementations, reason = "users cannot name it")]
    pub struct Racy<T>(UnsafeCell<MaybeUninit<T>>);

    // SAFETY: shared access is atomic, and only hands copies of `T` from thread to thread.
    unsafe impl<T: Send> Sync for Racy<T> {}

    impl<T: Plain> Racy<T> {
        pub(crate) const fn new(value: T) -> Self {
            Self(UnsafeCell::new(MaybeUninit::new(value)))
        }

        pub(crate) const fn zeroed() -> Self {
            Self(UnsafeCell::new(MaybeUninit::zeroed()))
        }

        #[inline(always)]
        pub(super) fn word(&self, index: usize) -> &AtomicPtr<()> {
            assert!(index < Self::WORDS);
            // SAFETY: in bounds, aligned by the `repr`, and only ever accessed as this word.
            unsafe { AtomicPtr::from_ptr(self.0.get().cast::<*mut ()>().add(index)) }
        }

        #[inline(always)]
        pub(super) fn half(&self) -> &AtomicU32 {
            assert!(Self::HAS_HALF);
            // SAFETY: these four bytes follow whole words, and no other piece covers them.
            unsafe { AtomicU32::from_ptr(self.0.get().byte_add(Self::HALF_OFFSET).cast()) }
        }

        #[inline(always)]
        pub(super) fn byte(&self, offset: usize) -> &AtomicU8 {
            assert!((Self::BYTES_OFFSET..size_of::<T>()).contains(&offset));
            // SAFETY: the byte is inside the value and past every wider piece.
            unsafe { AtomicU8::from_ptr(self.0.get().cast::<u8>().add(offset)) }
        }
    }
}

/// A checker's atomics cannot overlay memory, so there each piece is an object of its own.
#[cfg(any(manycore_loom, manycore_shuttle))]
mod pieces {
    use std::marker::PhantomData;

    use sync_core::shim::atomic::{AtomicPtr, AtomicU8, AtomicU32};

    use super::Plain;

    #[expect(missing_debug_implementations, reason = "users cannot name it")]
    pub struct Racy<T> {
        words: Vec<AtomicPtr<()>>,
        half: Option<AtomicU32>,
        bytes: Vec<AtomicU8>,
        value: PhantomData<std::sync::Mutex<T>>,
    }

    impl<T: Plain> Racy<T> {
        pub(crate) fn new(value: T) -> Self {
            let racy = Self::zeroed();
            racy.store(&value);
            racy
        }

        pub(crate) fn zeroed() -> Self {
            let bytes = Self::BYTES_OFFSET..size_of::<T>();
            Self {
                words: (0..Self::WORDS).map(|_| AtomicPtr::default()).collect(),
                half: Self::HAS_HALF.then(AtomicU32::default),
                bytes: bytes.map(|_| AtomicU8::default()).collect(),
                value: PhantomData,
            }
        }

        pub(super) fn word(&self, index: usize) -> &AtomicPtr<()> {
            &self.words[index]
        }

        pub(super) fn half(&self) -> &AtomicU32 {
            self.half.as_ref().expect("the value has a half word")
        }

        pub(super) fn byte(&self, offset: usize) -> &AtomicU8 {
            &self.bytes[offset - Self::BYTES_OFFSET]
        }
    }
}
