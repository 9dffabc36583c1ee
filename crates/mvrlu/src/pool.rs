//! Space for versions. A thread reuses what it has reclaimed, so steady writing allocates nothing.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::NonNull;

const GRAIN: usize = 16;
const SIZES: usize = 64;

type Block = NonNull<u8>;

/// A stack of blocks for each size. A block begins with the link to the next.
pub(crate) struct Pool {
    stacks: [Cell<Option<Block>>; SIZES],
    bytes: Cell<usize>,
    pub(crate) most_bytes: Cell<usize>,
}

/// The stack for a layout, if it has one, and the layout of its blocks.
#[inline(always)]
fn rounded(layout: Layout) -> (Option<usize>, Layout) {
    let grains = layout.size().div_ceil(GRAIN);
    // AddressSanitizer has to see every reuse.
    let is_pooled = grains < SIZES && layout.align() <= GRAIN && !cfg!(manycore_asan);
    match Layout::from_size_align(grains * GRAIN, GRAIN) {
        Ok(rounded) if is_pooled => (Some(grains), rounded),
        _ => (None, layout),
    }
}

/// # Safety
///
/// A pool gave out `block` for `layout`, and it is not used again.
#[inline]
pub(crate) unsafe fn free(block: Block, layout: Layout) {
    // SAFETY: it was allocated with this layout.
    unsafe { alloc::dealloc(block.as_ptr(), rounded(layout).1) }
}

impl Pool {
    /// `layout` has room for a pointer.
    #[inline(always)]
    pub(crate) fn take(&self, layout: Layout) -> Block {
        assert!(layout.size() >= size_of::<Block>());
        let (stack, layout) = rounded(layout);
        if let Some(stack) = stack.map(|index| &self.stacks[index])
            && let Some(block) = stack.get()
        {
            // SAFETY: `give_back` wrote the link.
            stack.set(unsafe { block.cast().read() });
            self.bytes.set(self.bytes.get() - layout.size());
            return block;
        }
        // SAFETY: the size is not zero.
        NonNull::new(unsafe { alloc::alloc(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout))
    }

    /// # Safety
    ///
    /// As for [`free`].
    #[inline]
    pub(crate) unsafe fn give_back(&self, block: Block, layout: Layout) {
        // SAFETY: the block is ours, and is large and aligned enough for a link.
        unsafe {
            match rounded(layout) {
                (Some(index), rounded) if self.bytes.get() < self.most_bytes.get() => {
                    block.cast().write(self.stacks[index].replace(Some(block)));
                    self.bytes.set(self.bytes.get() + rounded.size());
                }
                _ => free(block, layout),
            }
        }
    }
}

impl Default for Pool {
    fn default() -> Self {
        Self {
            stacks: [const { Cell::new(None) }; SIZES],
            bytes: Cell::default(),
            most_bytes: Cell::default(),
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        for (grains, stack) in self.stacks.iter().enumerate() {
            while stack.get().is_some() {
                let layout = Layout::array::<[u8; GRAIN]>(grains).expect("it is small");
                // SAFETY: it has just been given out for that layout.
                unsafe { free(self.take(layout), layout) };
            }
        }
    }
}
