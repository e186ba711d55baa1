//! What a back-to-back user agent needs of a session, so that one side can follow the other.

use super::established::Timer;
use super::{Established, Session};
use crate::sip::Method;
use crate::sip::agent::Agent;
use crate::sip::link::Tag;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

impl Established {
    pub fn pin(&mut self) {
        self.dialog.is_pinned = true;
    }
}

impl Agent {
    /// For an INVITE that was taken and supports 100rel: provisional responses go reliably, and the
    /// 200 waits for their PRACK.
    pub fn insist_on_prack(&mut self, tag: Tag) {
        self.in_dialog(tag, |session, _| {
            session.answering.iter_mut().for_each(|answering| answering.insists_on_prack = true);
        });
    }

    /// As [`Self::offer`], but by UPDATE if the peer takes that.
    pub fn update(&mut self, tag: Tag, content: Content) {
        self.in_dialog(tag, |session, io| match session.may_offer() && session.peer_takes_update {
            true => session.send_offer(io, Method::Update, content),
            false => session.offer(io, content),
        });
    }

    /// As [`Self::offer`], for a re-INVITE that waits for a person. Its provisional responses come
    /// as progress, and it is not given up before [`Self::cancel_offer`].
    pub fn ring(&mut self, tag: Tag, content: Content) {
        self.in_dialog(tag, |session, io| {
            session.offer(io, content);
            session.offer_out.iter_mut().for_each(|offer| offer.is_followed = true);
            session.timers.stop(Timer::Reinvite);
        });
    }

    /// Returns whether a re-INVITE was under way. It then still ends in an answer or a refusal.
    pub fn cancel_offer(&mut self, tag: Tag) -> bool {
        let mut was_under_way = false;
        self.in_dialog(tag, |session, io| {
            was_under_way = session.offer_out.as_ref().is_some_and(|offer| offer.is_followed);
            session.cancel_reinvite(io);
        });
        was_under_way
    }

    /// As [`Self::refuse`], with what a BYE is to carry.
    pub fn end_with(&mut self, tag: Tag, refusal: &Refusal, farewell: Content) {
        self.with(tag, |session, io| match session {
            Session::Calling(calling) => calling.hang_up(io, farewell),
            Session::Established(session) => session.hang_up(io, refusal, farewell),
            Session::Over => {}
        });
    }
}
