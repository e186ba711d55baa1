//! The order of a server's Floor Taken and Floor Idle, by their sequence numbers (TS 24.380 8.2.3.10).

use super::packet::Message;

/// One up to this far behind the last has been overtaken. Further back, the server has started anew.
const REORDERING: u16 = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum News {
    Fresh,
    /// It says nothing of a grant that has come since its first copy.
    Repeat,
    Overtaken,
}

#[derive(Debug, Default)]
pub(crate) struct Announcements {
    last: Option<u16>,
}

impl Announcements {
    pub fn take(&mut self, announcement: &Message) -> News {
        match self.last.zip(announcement.sequence).map(|(last, this)| last.wrapping_sub(this)) {
            Some(0) => News::Repeat,
            Some(1..=REORDERING) => News::Overtaken,
            _ => {
                self.last = announcement.sequence.or(self.last);
                News::Fresh
            }
        }
    }
}
