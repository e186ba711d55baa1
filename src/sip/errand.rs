//! A request outside any dialog whose owner wants to know how it ends.

use super::Method;
use super::dialog::Envelope;
use super::io::Io;
use super::link::{Branch, Command, Outcome, Outgoing, Tag};
use super::write::{Content, Headers};

/// The first request, and those that answer a challenge.
const MAX_ATTEMPTS: u32 = 3;

/// A Call-ID and the last CSeq used with it. Each REGISTER of a client goes on from the one before
/// (RFC 3261 10.2).
pub(crate) type Series = (String, u32);

#[derive(Debug)]
pub(super) struct Errand {
    tag: Tag,
    method: Method,
    pub envelope: Envelope,
    pub content: Content,
    pub call_id: String,
    pub cseq: u32,
    pub branch: Branch,
    attempts: u32,
}

impl Errand {
    pub fn start(
        io: &mut Io,
        tag: Tag,
        method: Method,
        envelope: Envelope,
        content: Content,
        series: Option<Series>,
    ) -> Self {
        let (call_id, cseq) = series.unwrap_or_else(|| (io.new_call_id(), 0));
        let mut errand =
            Self { tag, method, envelope, content, call_id, cseq, branch: Branch(0), attempts: 0 };
        errand.send(io, &Headers::default());
        errand
    }

    fn send(&mut self, io: &mut Io, credentials: &Headers) {
        self.cseq = self.cseq.saturating_add(1);
        (self.attempts, self.branch) = (self.attempts + 1, io.new_branch());
        let Self { tag, method, branch, cseq, .. } = *self;
        let mut writer = self.envelope.writer(&io.settings, method, tag, &self.call_id, cseq);
        writer.headers.extend(credentials);
        let (hop, bytes) = (self.envelope.hop(&io.settings), writer.finish(&self.content));
        io.command(Command::Send(Outgoing { method, branch, owner: Some(tag), hop, bytes }));
    }

    /// Gives the outcome back if it is the last.
    pub fn handle_outcome(&mut self, io: &mut Io, outcome: Outcome) -> Option<Outcome> {
        let Ok(response) = &outcome else { return Some(outcome) };
        if response.is_provisional() {
            return None;
        }
        let credentials = io.answer_challenge(response, &self.envelope.uri, self.attempts > 1);
        match credentials.filter(|_| self.attempts < MAX_ATTEMPTS) {
            Some(credentials) => self.send(io, &credentials),
            None => return Some(outcome),
        }
        None
    }
}
