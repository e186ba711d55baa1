//! The library's one call that needs `unsafe`.

/// Returns free memory to the system. Reading a large configuration takes several times what is kept
/// of it, and an idle daemon's allocator would hold on to the rest.
#[expect(unsafe_code, reason = "the allocator offers this only as a C function")]
pub(super) fn give_back() {
    // SAFETY: it takes no pointer, and may be called at any time and on any thread.
    unsafe { libmimalloc_sys::mi_collect(true) }
}
