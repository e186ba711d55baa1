//! Our INVITE, until its final response (RFC 3261 13.2, RFC 3262 4).

use bytes::Bytes;

use super::refresh::SessionTimer;
use super::{Established, Face, Session, prack, rseq, sdp_in};
use crate::sip::Method;
use crate::sip::body::{Body, SDP};
use crate::sip::deviation::{Deviations, MISSING_HEADER};
use crate::sip::dialog::{Dialog, Envelope, Way};
use crate::sip::event::Event;
use crate::sip::io::Io;
use crate::sip::link::{Branch, Command, Failure, Incoming, Input, Outgoing, Tag};
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::{Content, Headers};

const MAX_EARLY_DIALOGS: usize = 16;
/// The first INVITE, and those after a 422 or a challenge.
const MAX_ATTEMPTS: u32 = 4;

#[derive(Debug)]
pub(crate) struct Calling {
    tag: Tag,
    envelope: Envelope,
    face: Face,
    content: Content,
    pub(super) call_id: String,
    /// The CSeq of the INVITE under way.
    cseq: u32,
    attempts: u32,
    branch: Branch,
    timer: SessionTimer,
    /// What answers a challenge, for the next attempt alone.
    credentials: Option<Box<Headers>>,
    early: Vec<Early>,
    /// An UPDATE that the owner has yet to settle, and its offer.
    offer_in: Option<(Incoming, Bytes)>,
    /// Set once the owner has hung up: what a BYE would carry.
    farewell: Option<Content>,
}

#[derive(Debug)]
struct Early {
    dialog: Dialog,
    rseq: Option<u32>,
    sdp: EarlySdp,
}

#[derive(Debug, Clone)]
enum EarlySdp {
    None,
    /// Came unreliably, so it only hints at the answer.
    Preview(Bytes),
    Answer(Bytes),
    /// A later offer, which outdates any SDP in the 2xx.
    Updated(Bytes),
}

impl Calling {
    pub fn start(io: &mut Io, tag: Tag, envelope: Envelope, face: Face, content: Content) -> Self {
        let mut calling = Self {
            tag,
            envelope,
            face,
            content,
            call_id: io.new_call_id(),
            cseq: 0,
            attempts: 0,
            branch: Branch(0),
            timer: SessionTimer::new(&io.settings, true),
            credentials: None,
            early: Vec::new(),
            offer_in: None,
            farewell: None,
        };
        calling.send(io);
        calling
    }

    fn send(&mut self, io: &mut Io) {
        let used = self.early.drain(..).map(|early| early.dialog.local_cseq()).max();
        self.cseq = used.unwrap_or(self.cseq).saturating_add(1);
        self.attempts += 1;
        self.branch = io.new_branch();
        let (settings, method) = (&io.settings, Method::Invite);
        let mut writer = self.envelope.writer(settings, method, self.tag, &self.call_id, self.cseq);
        (writer.headers.put(Name::Contact, &self.face.contact).put(Name::Allow, &settings.allow))
            .put(Name::Supported, "timer, 100rel");
        self.timer.propose(true, &mut writer.headers);
        self.credentials.iter().for_each(|credentials| _ = writer.headers.extend(credentials));
        let (hop, bytes) = (self.envelope.hop(settings), writer.finish(&self.content));
        io.command(Command::Send(Outgoing {
            method,
            branch: self.branch,
            owner: Some(self.tag),
            hop,
            bytes,
        }));
    }

    pub fn hang_up(&mut self, io: &mut Io, farewell: Content) {
        self.drop_offer(io);
        if self.farewell.replace(farewell).is_none() {
            io.command(Command::Cancel(self.branch));
        }
    }

    pub(super) fn latest_dialog(&self) -> Option<&Dialog> {
        self.early.last().map(|early| &early.dialog)
    }

    /// Returns what the session becomes, once the INVITE is over.
    pub(super) fn handle_input(&mut self, io: &mut Io, input: Input) -> Option<Session> {
        match input {
            Input::Request(incoming, body) => self.handle_request(io, incoming, body),
            Input::Outcome(_, branch, outcome) if branch == self.branch => match outcome {
                Ok(response) if response.is_provisional() => self.handle_provisional(io, response),
                Ok(response) if response.is_success() => {
                    return Some(self.handle_success(io, response));
                }
                Ok(response) if self.may_retry(io, &response) => self.send(io),
                Ok(response) => return Some(self.end(io, Event::Refused(response))),
                Err(failure) => return Some(self.end(io, Event::Unanswered(failure))),
            },
            _ => {}
        }
        None
    }

    fn may_retry(&mut self, io: &mut Io, response: &Response) -> bool {
        let is_wanted = self.farewell.is_none() && self.attempts < MAX_ATTEMPTS;
        let has_tried = self.credentials.is_some();
        self.credentials =
            io.answer_challenge(response, &self.envelope.uri, has_tried).map(Box::new);
        let is_too_brief = response.status == 422 && self.timer.handle_too_small(response);
        is_wanted && (is_too_brief || self.credentials.is_some())
    }

    fn dialog_from(&self, response: &Response) -> Option<Dialog> {
        let mut dialog = Dialog::as_caller(response, Some(&self.envelope.uri))?;
        dialog.is_pinned = matches!(self.envelope.way, Way::Over(_) | Way::Connected(..));
        Some(dialog)
    }

    fn early_with(&self, remote_tag: &str) -> Option<usize> {
        self.early.iter().position(|early| early.dialog.remote_tag.eq_ignore_ascii_case(remote_tag))
    }

    fn handle_provisional(&mut self, io: &mut Io, response: Box<Response>) {
        let is_new = !response.to_tag().is_empty() && self.early_with(response.to_tag()).is_none();
        if is_new && self.early.len() < MAX_EARLY_DIALOGS {
            let dialog = self.dialog_from(&response);
            self.early.extend(dialog.map(|dialog| Early {
                dialog,
                rseq: None,
                sdp: EarlySdp::None,
            }));
        }
        if let Some(at) = self.early_with(response.to_tag()) {
            let (early, rseq) = (&mut self.early[at], rseq(&response));
            if rseq.is_some() {
                early.dialog.retarget_by_response(&response);
            }
            if rseq
                .is_some_and(|rseq| !prack(io, &mut early.dialog, &mut early.rseq, rseq, self.cseq))
            {
                return;
            }
            if let (EarlySdp::None | EarlySdp::Preview(_), Some(sdp)) =
                (&early.sdp, sdp_in(io, &response))
            {
                early.sdp =
                    if rseq.is_some() { EarlySdp::Answer(sdp) } else { EarlySdp::Preview(sdp) };
            }
        }
        self.emit(io, Event::Progress(response));
    }

    fn handle_success(&mut self, io: &mut Io, response: Box<Response>) -> Session {
        let Some(mut dialog) = self.dialog_from(&response) else {
            return self
                .end(io, Event::Unanswered(Failure::Transport("the 2xx makes no dialog".into())));
        };
        self.drop_offer(io);
        let early = self.early_with(response.to_tag()).map(|at| self.early.swap_remove(at));
        if let Some(early) = &early {
            dialog.continue_from(&early.dialog);
        }
        let ack = dialog.ack(io.new_branch(), self.cseq, &Content::default());
        io.command(Command::Ack { invite: self.branch, ack });
        if response.address(Name::Contact).is_none() {
            let mut deviations = Deviations::default();
            deviations.note(&MISSING_HEADER, "the 2xx to an INVITE has no usable Contact");
            let _ = io.judge(&response, deviations);
        }
        let sdp = match early.map_or(EarlySdp::None, |early| early.sdp) {
            EarlySdp::None => sdp_in(io, &response),
            EarlySdp::Preview(sdp) | EarlySdp::Answer(sdp) => sdp_in(io, &response).or(Some(sdp)),
            EarlySdp::Updated(sdp) => Some(sdp),
        };
        self.timer.handle_success(&response);
        let mut session =
            Established::as_caller(io, self.tag, dialog, self.face.clone(), self.timer, &response);
        match self.farewell.take() {
            Some(farewell) => session.say_goodbye(io, farewell),
            None => io.emit(self.tag, Event::Accepted { response, sdp }),
        }
        Session::Established(Box::new(session))
    }

    /// A request in an early dialog.
    fn handle_request(&mut self, io: &mut Io, incoming: Incoming, body: Box<Body>) {
        let Some(at) = self.early_with(incoming.from_tag()) else {
            return io.refuse(&incoming, &Refusal::no_dialog());
        };
        let early = &mut self.early[at];
        if let Err(refusal) = early.dialog.admit(&incoming) {
            return io.refuse(&incoming, &refusal);
        }
        let is_answered = matches!(early.sdp, EarlySdp::Answer(_) | EarlySdp::Updated(_));
        let is_free = is_answered && self.offer_in.is_none() && self.farewell.is_none();
        match (incoming.method, body.find(SDP).cloned()) {
            (Some(Method::Update), None) => {
                self.accept_update(io, at, &incoming, Content::default())
            }
            (Some(Method::Update), Some(sdp)) if is_free => {
                io.emit(self.tag, Event::Offer { request: incoming.request.clone(), body });
                self.offer_in = Some((incoming, sdp));
            }
            (Some(Method::Update | Method::Invite), _) => {
                io.refuse(
                    &incoming,
                    &Refusal::new(491, "RFC 3311 5.2", "our INVITE and its offer are still open"),
                );
            }
            (Some(Method::Bye), _) => {
                self.early.remove(at);
                io.reply(&incoming, 200, &Content::default());
            }
            _ if self.farewell.is_some() => io.refuse(&incoming, &Refusal::no_dialog()),
            _ => io.emit(self.tag, Event::Request(incoming, body)),
        }
    }

    pub fn settle_offer(&mut self, io: &mut Io, response: Result<Content, Refusal>) {
        let Some((update, sdp)) = self.offer_in.take() else { return };
        match (self.early_with(update.from_tag()), response) {
            (Some(at), Ok(content)) => {
                self.early[at].sdp = EarlySdp::Updated(sdp);
                self.accept_update(io, at, &update, content);
            }
            (None, _) => io.refuse(&update, &Refusal::no_dialog()),
            (_, Err(refusal)) => io.refuse(&update, &refusal),
        }
    }

    fn accept_update(
        &mut self,
        io: &mut Io,
        early: usize,
        update: &Incoming,
        mut content: Content,
    ) {
        self.early[early].dialog.retarget_by_request(update);
        self.face.show_in(&mut content.headers);
        io.reply(update, 200, &content);
    }

    fn drop_offer(&mut self, io: &mut Io) {
        if self.offer_in.is_some() {
            self.settle_offer(
                io,
                Err(Refusal::new(487, "RFC 3261 12.3", "the early dialog has ended")),
            );
        }
    }

    fn end(&mut self, io: &mut Io, event: Event) -> Session {
        self.drop_offer(io);
        self.emit(io, event);
        Session::Over
    }

    fn emit(&self, io: &mut Io, event: Event) {
        if self.farewell.is_none() {
            io.emit(self.tag, event);
        }
    }
}
