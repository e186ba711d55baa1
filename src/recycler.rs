//! The command's allocator: mimalloc, behind a stack of the blocks last freed for each small size.
//!
//! A call makes some 200 short-lived allocations. mimalloc hands out a whole page of blocks before it
//! takes the first again, by when that has left the processor's cache. The block just freed has not.

#![expect(unsafe_code, reason = "an allocator cannot be written without")]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr;

use mimalloc::MiMalloc;

/// Small sizes are rounded up to a multiple of this, and aligned to it.
const STEP: usize = 16;
const LARGEST: usize = 2048;
/// How many blocks of one size are held, which makes 17 MB of blocks at the very most.
const DEPTH: usize = 127;

/// It does not touch the blocks, so that one that has gone cold holds nobody up.
struct Stack {
    blocks: [Cell<*mut u8>; DEPTH],
    count: Cell<usize>,
}

thread_local! {
    /// Without a destructor, so that an allocation can use it at any time.
    static STACKS: Cell<&'static [Stack]> = const { Cell::new(&[]) };
}

/// For the thread that lasts as long as the process. One that ends would take its blocks with it.
pub fn start_on_this_thread() {
    let empty =
        |_| Stack { blocks: [const { Cell::new(ptr::null_mut()) }; DEPTH], count: Cell::new(0) };
    STACKS.set((0..LARGEST / STEP).map(empty).collect::<Vec<_>>().leak());
}

impl Stack {
    fn pop(&self) -> Option<*mut u8> {
        let top = self.count.get().checked_sub(1)?;
        self.count.set(top);
        self.blocks.get(top).map(Cell::get)
    }

    /// `None` if it is full.
    fn push(&self, block: *mut u8) -> Option<()> {
        self.blocks.get(self.count.get())?.set(block);
        self.count.set(self.count.get() + 1);
        Some(())
    }
}

pub struct Recycler;

/// The stack for a layout, and the layout of every block on that, on whatever thread it was made.
#[inline]
fn class(layout: Layout) -> Option<(usize, Layout)> {
    let index = layout.size().wrapping_sub(1) / STEP;
    let is_small = index < LARGEST / STEP && layout.align() <= STEP;
    is_small.then(|| Some((index, Layout::from_size_align((index + 1) * STEP, STEP).ok()?)))?
}

// SAFETY: every block is mimalloc's, and has the size and alignment of its class, which cover those
// asked for. One on a stack has been freed by its owner, so it is ours alone
// until it is taken off. The callers' own guarantees pass through to mimalloc.
unsafe impl GlobalAlloc for Recycler {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (index, layout) = class(layout).unwrap_or((usize::MAX, layout));
        let freed = STACKS.get().get(index).and_then(Stack::pop);
        freed.unwrap_or_else(|| unsafe { MiMalloc.alloc(layout) })
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (index, layout) = class(layout).unwrap_or((usize::MAX, layout));
        if STACKS.get().get(index).and_then(|stack| stack.push(block)).is_none() {
            unsafe { MiMalloc.dealloc(block, layout) }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { MiMalloc.alloc_zeroed(class(layout).map_or(layout, |(_, rounded)| rounded)) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let wanted = unsafe { Layout::from_size_align_unchecked(size, layout.align()) };
        match (class(layout), class(wanted)) {
            (None, None) => unsafe { MiMalloc.realloc(block, layout, size) },
            (old, new) if old == new => block,
            _ => unsafe {
                let moved = self.alloc(wanted);
                if !moved.is_null() {
                    ptr::copy_nonoverlapping(block, moved, layout.size().min(size));
                    self.dealloc(block, layout);
                }
                moved
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_block_just_freed_is_the_next_of_its_size() {
        start_on_this_thread();
        let [first, second] = [vec![1u8; 100], vec![2; 100]];
        let addresses = [first.as_ptr(), second.as_ptr()];
        drop((first, second));
        let again = [Vec::<u8>::with_capacity(97), Vec::with_capacity(112)];
        assert_eq!([again[1].as_ptr(), again[0].as_ptr()], addresses);
    }

    #[test]
    fn blocks_keep_their_bytes_through_every_size_and_across_threads() {
        start_on_this_thread();
        let sizes = || (1..LARGEST + 3 * STEP).flat_map(|size| [size; 5]);
        let make = move || sizes().map(|size| vec![size as u8; size]).collect::<Vec<_>>();
        for _ in 0..3 {
            let mut all = std::thread::spawn(make).join().unwrap();
            for (bytes, size) in all.iter_mut().zip(sizes()) {
                bytes.reserve_exact(size % 40);
                bytes.extend(std::iter::repeat_n(size as u8, size % 40));
                bytes.truncate(size);
                bytes.shrink_to_fit();
            }
            assert!(all == make());
            assert!(sizes().all(|size| vec![0u8; size].iter().all(|&byte| byte == 0)));
        }
    }

    #[test]
    fn a_wide_alignment_is_kept() {
        #[repr(align(128))]
        struct Wide(#[expect(dead_code, reason = "it only takes up room")] u8);
        start_on_this_thread();
        drop([(); DEPTH].map(|()| Box::new([0u8; 128])));
        let boxes = [(); DEPTH].map(|()| Box::new(Wide(0)));
        assert!(boxes.iter().all(|it| ptr::from_ref(&**it).is_aligned()));
    }
}
