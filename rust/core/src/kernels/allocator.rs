//! Where large blocks of memory come from.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// The system allocator, except that on Linux large blocks are mapped on huge pages of their own.
///
/// Faulting in a fresh buffer 4 kB at a time costs more than the arithmetic done on it.
pub struct HugePages;

#[cfg(target_os = "linux")]
mod pages {
    use std::alloc::Layout;
    use std::ptr::null_mut;

    const SIZE: usize = 2 << 20;

    /// The length to map for a block, if it is large.
    pub fn length(layout: Layout) -> Option<usize> {
        (layout.size() >= SIZE / 2 && layout.align() <= SIZE)
            .then(|| layout.size().next_multiple_of(SIZE))
    }

    /// Zeros that start on a huge page, or null.
    pub fn map(length: usize) -> *mut u8 {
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

    pub fn map(_: usize) -> *mut u8 {
        std::ptr::null_mut()
    }

    pub unsafe fn unmap(_: *mut u8, _: usize) {}
}

// SAFETY: a block's layout alone decides where it comes from, so it goes back to the same place.
// A mapped block is zeroed, aligned and at least as long as asked for.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller upholds the contract of `alloc`.
        pages::length(layout).map_or_else(|| unsafe { System.alloc(layout) }, pages::map)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller upholds the contract of `alloc_zeroed`.
        pages::length(layout).map_or_else(|| unsafe { System.alloc_zeroed(layout) }, pages::map)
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
                Some(length) => pages::unmap(block, length),
                None => System.dealloc(block, layout),
            }
        }
    }
}
