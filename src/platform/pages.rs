//! Hints to the memory system, which change no result: huge pages for long vectors, their return, and prefetching.

/// An empty vector with room for `length` items.
pub fn with_capacity<T>(length: usize) -> Vec<T> {
    let vector = Vec::<T>::with_capacity(length);
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    advise(vector.as_ptr().cast(), length * size_of::<T>());
    vector
}

/// Asks for huge pages, but only in a mapping that ends with the allocation. On a heap the advice would stay for the host.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn advise(start: *const u8, bytes: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    /// No thread's heap in the GNU C library is this large, and its main one ends at the break.
    const THREAD_HEAP: usize = 64 << 20;
    // A mapping of the allocation's own has just a header before it. Other allocators start large ones on a page, or anywhere.
    let follows_header = (1..=128).contains(&(start.addr() % 4096));
    // SAFETY: the first call only reads the break. The range lies inside the allocation, and the advice changes no contents.
    unsafe {
        if bytes >= THREAD_HEAP && follows_header && start.addr() > libc::sbrk(0).addr() {
            let skipped = start.align_offset(HUGE_PAGE);
            let whole_pages = (bytes - skipped) / HUGE_PAGE * HUGE_PAGE;
            libc::madvise(start.add(skipped).cast_mut().cast(), whole_pages, libc::MADV_HUGEPAGE);
        }
    }
}

/// Frees a long vector, and gives its pages back. A heap would hold them, though the next vector may not fit in their place.
pub fn release(mut vector: Vec<f64>) {
    /// A multiple of any system's small page.
    const PAGES: usize = 1 << 18;
    let (bytes, start) = (size_of_val(&vector[..]), vector.as_mut_ptr().cast::<u8>());
    let skipped = start.align_offset(PAGES);
    let whole_pages = bytes.saturating_sub(skipped) / PAGES * PAGES;
    if whole_pages > 0 {
        #[cfg(target_os = "linux")]
        // SAFETY: the range lies inside the vector, which is not read again.
        unsafe {
            libc::madvise(start.add(skipped).cast(), whole_pages, libc::MADV_DONTNEED)
        };
    }
}

/// How far ahead of a stream to prefetch, in bytes. The processor's own guesses stop at each small page.
pub const AHEAD: isize = 3072;

/// Starts to load the memory that lies `bytes` from the start of an item.
#[inline(always)]
pub fn prefetch<T: ?Sized>(item: &T, bytes: isize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every such processor has the instruction, and it cannot fault, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(item).cast::<i8>().wrapping_offset(bytes));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (item, bytes);
}
