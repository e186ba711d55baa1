//! Push to talk by key.

use std::io::{self, IsTerminal, Read};

use nix::sys::termios::{LocalFlags, SetArg, Termios, tcgetattr, tcsetattr};
use tokio::sync::mpsc;

use crate::client::{Act, Sound, Urgency, Withdrawal};
use crate::floor::CallPriority;

pub(super) const HELP: &str = "keys: space press or release, a answer, h hang up, e emergency, \
    i imminent peril, c cancel, C cancel with the alert, r roster, q quit";

/// The terminal, while it gives us each key at once. It is put back when this is dropped.
pub(super) struct Keys {
    before: Termios,
    keys: mpsc::Receiver<u8>,
}

impl Keys {
    /// `None` if standard input is no terminal, or this process is in its background.
    pub fn take() -> Option<Self> {
        let is_ours = || nix::unistd::tcgetpgrp(io::stdin()) == Ok(nix::unistd::getpgrp());
        let before =
            tcgetattr(io::stdin()).ok().filter(|_| io::stdin().is_terminal() && is_ours())?;
        let mut unbuffered = before.clone();
        unbuffered.local_flags.remove(LocalFlags::ICANON | LocalFlags::ECHO);
        tcsetattr(io::stdin(), SetArg::TCSANOW, &unbuffered).ok()?;
        let (sender, keys) = mpsc::channel(16);
        std::thread::spawn(move || {
            io::stdin()
                .lock()
                .bytes()
                .map_while(Result::ok)
                .try_for_each(|key| sender.blocking_send(key))
        });
        Some(Self { before, keys })
    }

    /// `None` is the wish to quit.
    pub async fn next(&mut self) -> Option<u8> {
        self.keys.recv().await.filter(|key| !b"q\x04".contains(key))
    }
}

impl Drop for Keys {
    fn drop(&mut self) {
        let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &self.before);
    }
}

/// A terminal tells of no key that is let go, so the space bar presses and releases in turn.
pub(super) fn meaning(key: u8, is_pressed: bool, sound: Option<&Sound>) -> Option<Act> {
    let upgrade = |priority| Act::Upgrade(Urgency { priority, ..Urgency::default() });
    Some(match key {
        b' ' if is_pressed => Act::Release,
        b' ' => sound.cloned().map_or(Act::Press, Act::Talk),
        b'a' => Act::Answer,
        b'h' => Act::HangUp,
        b'e' => upgrade(CallPriority::Emergency),
        b'i' => upgrade(CallPriority::ImminentPeril),
        b'c' => Act::Cancel(None),
        b'C' => Act::Cancel(Some(Withdrawal::default())),
        b'r' => Act::FollowRoster,
        _ => return None,
    })
}
