//! Where large blocks of memory come from.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// The system allocator, except that on Linux large blocks are mapped on huge pages of their own.
///
/// Faulting in a fresh buffer 4 kB at a time costs more than the arithmetic done on it. Even huge
/// pages take three times as long fresh as mapped, so up to 32 MB of freed blocks wait to be reused.
pub struct HugePages;

#[cfg(target_os = "linux")]
mod pages {
    use std::alloc::Layout;
    use std::ptr::null_mut;
    use std::sync::Mutex;

    const SIZE: usize = 2 << 20;
    const SPARE_PAGES: usize = 16;

    /// Freed blocks, the latest last. Nobody waits for the lock, so a `fork` cannot leave a child
    /// waiting for ever.
    static SPARES: Mutex<Spares> = Mutex::new(Spares { blocks: [(0, 0); SPARE_PAGES], count: 0 });

    struct Spares {
        /// Their addresses and lengths.
        blocks: [(usize, usize); SPARE_PAGES],
        count: usize,
    }

    impl Spares {
        fn remove(&mut self, at: usize) -> *mut u8 {
            let address = self.blocks[at].0;
            self.blocks.copy_within(at + 1..self.count, at);
            self.count -= 1;
            std::ptr::with_exposed_provenance_mut(address)
        }

        /// Unmaps the oldest until the others are no longer than `most` together.
        fn trim(&mut self, most: usize) {
            while self.blocks[..self.count].iter().map(|block| block.1).sum::<usize>() > most {
                let length = self.blocks[0].1;
                // SAFETY: it came from `map`, was given up, and leaves the list.
                unsafe { unmap(self.remove(0), length) };
            }
        }
    }

    /// A block that starts on a huge page, or null.
    pub fn take(length: usize, zeroed: bool) -> *mut u8 {
        let spare = SPARES.try_lock().ok().and_then(|mut spares| {
            let at = spares.blocks[..spares.count].iter().rposition(|block| block.1 == length)?;
            Some(spares.remove(at))
        });
        if let Some(block) = spare {
            if zeroed {
                // SAFETY: the block is this long, and nobody else has it.
                unsafe { block.write_bytes(0, length) };
            }
            return block;
        }
        let block = map(length);
        if block.is_null()
            && let Ok(mut spares) = SPARES.try_lock()
        {
            spares.trim(0);
            return map(length);
        }
        block
    }

    /// # Safety
    /// The block must come from [`take`], and not be used again.
    pub unsafe fn give_back(block: *mut u8, length: usize) {
        if length <= SPARE_PAGES * SIZE / 2
            && let Ok(mut spares) = SPARES.try_lock()
        {
            spares.trim(SPARE_PAGES * SIZE - length);
            let count = spares.count;
            spares.blocks[count] = (block.expose_provenance(), length);
            spares.count += 1;
        } else {
            // SAFETY: the caller gives up the block.
            unsafe { unmap(block, length) };
        }
    }

    /// The length to map for a block, if it is large.
    pub fn length(layout: Layout) -> Option<usize> {
        (layout.size() >= SIZE / 2 && layout.align() <= SIZE)
            .then(|| layout.size().next_multiple_of(SIZE))
    }

    /// Zeros that start on a huge page, or null.
    fn map(length: usize) -> *mut u8 {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: a new mapping touches no other. It is a page too long, and all that is unmapped
        // or advised on lies within it.
        unsafe {
            let mapped = libc::mmap(null_mut(), length + SIZE, access, kind, -1, 0);
            if mapped == libc::MAP_FAILED {
                return null_mut();
            }
            let lead = mapped.addr().next_multiple_of(SIZE) - mapped.addr();
            let block = mapped.cast::<u8>().add(lead);
            unmap(mapped.cast(), lead);
            unmap(block.add(length), SIZE - lead);
            libc::madvise(block.cast(), length, libc::MADV_HUGEPAGE);
            block
        }
    }

    /// # Safety
    /// The range must come from [`map`], and not be used again.
    pub unsafe fn unmap(block: *mut u8, length: usize) {
        if length > 0 {
            // SAFETY: the caller gives up the range.
            unsafe { libc::munmap(block.cast(), length) };
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod pages {
    pub fn length(_: std::alloc::Layout) -> Option<usize> {
        None
    }

    pub fn take(_: usize, _: bool) -> *mut u8 {
        std::ptr::null_mut()
    }

    pub unsafe fn give_back(_: *mut u8, _: usize) {}

    pub unsafe fn unmap(_: *mut u8, _: usize) {}
}

// SAFETY: a block's layout alone decides where it comes from, so it goes back to the same place.
// A mapped block is aligned, at least as long as asked for, and zeroed if that was asked.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller upholds the contract of `alloc`.
        pages::length(layout)
            .map_or_else(|| unsafe { System.alloc(layout) }, |length| pages::take(length, false))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller upholds the contract of `alloc_zeroed`.
        pages::length(layout).map_or_else(
            || unsafe { System.alloc_zeroed(layout) },
            |length| pages::take(length, true),
        )
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller upholds the contract of `realloc`, which makes the new layout valid.
        // A block that shrinks gives up only pages past its new end.
        unsafe {
            let wanted = Layout::from_size_align_unchecked(size, layout.align());
            match (pages::length(layout), pages::length(wanted)) {
                (None, None) => System.realloc(block, layout, size),
                (Some(old), Some(new)) if new <= old => {
                    pages::unmap(block.add(new), old - new);
                    block
                }
                _ => {
                    let moved = self.alloc(wanted);
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller upholds the contract of `dealloc`.
        unsafe {
            match pages::length(layout) {
                Some(length) => pages::give_back(block, length),
                None => System.dealloc(block, layout),
            }
        }
    }
}
