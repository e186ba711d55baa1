//! Sees every panic, also one that the server catches to keep its other calls going.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static FIRST: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// The error is the first panic on this thread while `run` ran.
pub(super) fn watch<T>(run: impl FnOnce() -> T) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            let note = || info.to_string().replace('\n', " ");
            let _ = FIRST.try_with(|first| _ = first.borrow_mut().get_or_insert_with(note));
            usual(info);
        }));
    });
    FIRST.take();
    let outcome = panic::catch_unwind(AssertUnwindSafe(run));
    match (FIRST.take(), outcome) {
        (None, Ok(value)) => Ok(value),
        (why, _) => Err(why.unwrap_or_default()),
    }
}
