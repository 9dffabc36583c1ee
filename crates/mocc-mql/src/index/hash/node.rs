//! A key, and its record after it in the same allocation.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::ptr::NonNull;

use sync_core::{contain_panic, prefetch};

use super::slots::Code;
use super::{Home, ShardId};
use crate::erased::{Erased, allocate};
use crate::index::{Found, Target};
use crate::row::temperature::Temperature;
use crate::row::{Record, Row, ValueKind};

/// The alignment suits every record, and leaves a slot its tag.
#[repr(C, align(16))]
struct Head<K> {
    code: Code,
    shard: ShardId,
    temperature: Temperature,
    /// With its rooms.
    record_size: u16,
    key: K,
}

const _: () = assert!(align_of::<Head<()>>() >= ValueKind::ALIGN);

/// A node that lasts for `'g`.
pub(super) struct Node<'g, K>(NonNull<Head<K>>, PhantomData<&'g K>);

impl<'g, K> Node<'g, K> {
    /// With a reserved record.
    ///
    /// # Safety
    ///
    /// The caller sees to it that the node lasts for `'g`.
    pub(super) unsafe fn new(Home { shard, code }: Home, key: K, record: Layout) -> Self {
        let record_size = record.size().try_into().expect("rooms are small");
        let head = allocate(Self::layout(record_size)).cast::<Head<K>>();
        let temperature = Temperature::default();
        // SAFETY: the allocation is ours, and has room for both.
        unsafe {
            head.write(Head {
                code,
                shard,
                temperature,
                record_size,
                key,
            });
            head.add(1).cast().write(Record::reserved());
        }
        Self(head, PhantomData)
    }

    /// # Safety
    ///
    /// The pointer is that of a node of `K`s, which is not freed during `'g`.
    #[inline(always)]
    pub(super) unsafe fn at(pointer: NonNull<()>) -> Self {
        Self(pointer.cast(), PhantomData)
    }

    /// # Safety
    ///
    /// The record is that of a node of `K`s.
    pub(super) unsafe fn of(row: Row<'g>) -> Self {
        // SAFETY: the head comes just before it, in the same allocation.
        Self(
            unsafe { row.pointer().cast::<Head<K>>().sub(1) },
            PhantomData,
        )
    }

    #[inline(always)]
    pub(super) fn pointer(self) -> NonNull<()> {
        self.0.cast()
    }

    #[inline(always)]
    pub(super) fn home(self) -> Home {
        let &Head { shard, code, .. } = self.head();
        Home { shard, code }
    }

    #[inline(always)]
    pub(super) fn found(self) -> Found<'g, K> {
        let Head {
            key, temperature, ..
        } = self.head();
        // SAFETY: the record follows the head, and lasts as long.
        let row = unsafe { Row::new(self.0.add(1).cast()) };
        Found {
            key,
            target: Target { row, temperature },
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(self, record: Layout) {
        let start = self.0.as_ptr().cast::<u8>();
        prefetch(start);
        prefetch(start.wrapping_add(size_of::<Head<K>>() + record.size() - 1));
    }

    /// # Safety
    ///
    /// The caller owns the node, whose key may be dropped on any thread that drops the result.
    pub(super) unsafe fn adopt(self) -> Erased {
        // SAFETY: as the caller promises.
        unsafe { Erased::from_parts(self.pointer(), Self::free) }
    }

    #[inline(always)]
    fn head(self) -> &'g Head<K> {
        // SAFETY: the node lasts for `'g`.
        unsafe { self.0.as_ref() }
    }

    fn layout(record_size: u16) -> Layout {
        let size = size_of::<Head<K>>() + usize::from(record_size);
        Layout::from_size_align(size, align_of::<Head<K>>()).expect("the key fits in memory")
    }

    /// # Safety
    ///
    /// It is a node of `K`s that is not used again.
    unsafe fn free(node: NonNull<()>) {
        let head = node.cast::<Head<K>>();
        // SAFETY: `new` made it, with this layout.
        unsafe {
            let layout = Self::layout(head.as_ref().record_size);
            head.add(1).cast::<Record>().drop_in_place();
            contain_panic(|| head.drop_in_place());
            alloc::dealloc(head.cast().as_ptr(), layout);
        }
    }
}

impl<K> Clone for Node<'_, K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K> Copy for Node<'_, K> {}
