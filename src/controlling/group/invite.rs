//! Inviting members, and what they answer (TS 24.379 6.3.5.5, 10.1.1.4.1.1).

use std::cmp::Reverse;

use bytes::Bytes;

use super::Home;
use super::call::Call;
use super::release::Departure;
use super::seats::{Seat, State};
use crate::controlling::invitation::{Invitation, NotSent};
use crate::controlling::leg::{forwardable, is_unconfirmed};
use crate::controlling::party::wants_privacy;
use crate::floor::CallKind;
use crate::mcptt::identity::UserId;
use crate::observe::{Note, What};
use crate::sip::link::Tag;
use crate::sip::message::Response;

impl Call {
    /// Invites every affiliated member who has no seat: the required first, then by priority.
    pub(super) fn invite_absent_members(&mut self, home: &mut Home) {
        let members = home.group.members.iter();
        let mut absent: Vec<_> = members
            .filter(|member| {
                home.is_member_affiliated(member)
                    && self.seats.of(&member.id).is_none()
                    && !home.ties.patch.seated.contains(&member.id)
            })
            .collect();
        absent.sort_by_key(|member| (!member.required, Reverse(member.priority)));
        self.left_out = absent.into_iter().map(|member| member.id.clone()).collect();
        self.fill_seats(home);
    }

    /// Late entry (TS 24.379 10.1.1.4.6). Before the set-up has begun, it will see to them itself.
    pub(super) fn invite_newcomer(&mut self, home: &mut Home, user: &UserId) {
        let is_due = self.kind != CallKind::Chat
            && self.setup.as_ref().is_none_or(|setup| setup.has_begun());
        if is_due && self.seats.of(user).is_none() && !self.left_out.contains(user) {
            self.left_out.push_back(user.clone());
            self.fill_seats(home);
        }
    }

    pub(super) fn fill_seats(&mut self, home: &mut Home) {
        while !self.is_over
            && self.has_room(home)
            && let Some(user) = self.left_out.pop_front()
        {
            self.invite(home, &user);
        }
    }

    fn invite(&mut self, home: &mut Home, user: &UserId) {
        let is_due = !self.links.defers() && !home.ties.patch.seated.contains(user);
        let Some(inviter) = self.inviter.as_ref().filter(|_| is_due) else { return };
        let profile = self.profile(home, user);
        let invitation = Invitation {
            cx: &home.cx,
            session: self.identity,
            inviter,
            about: &self.about,
            notice: &home.emergency.notice,
            speech: &self.speech,
            has_floor: true,
        };
        let departure = match invitation.send(&mut home.agent, &mut self.media, profile) {
            Ok(leg) => {
                home.note(leg.note(What::Invited, self.identity));
                self.invitations.push_back((home.now() + home.cx.settings.invite_timeout, leg.tag));
                let address = user.0.clone();
                return self.seats.insert(Seat {
                    leg,
                    state: State::Invited,
                    address,
                    client_id: None,
                    entry: None,
                });
            }
            Err(NotSent::Unreachable(why)) => Departure::because(why),
            Err(NotSent::NoMedia(why)) => Departure::for_lack_of_media(&why),
        };
        tracing::warn!(group = %home.group.id, user = %user, call_id = %self.call_id, cause = departure.cause, "cannot invite");
        let note = Note::new(What::DidNotJoin, Some(user)).in_call(self.identity);
        let note = Note { group: Some(home.group.id.clone()), ..note.because(&departure.cause) };
        home.news.notes.push(note);
        self.note_failed_invitation(home, user, &departure);
    }

    pub(super) fn handle_progress(&mut self, home: &mut Home, tag: Tag, response: &Response) {
        self.read_response(home, tag, response);
        if response.status == 183 && is_unconfirmed(response) {
            self.seats.set_state(tag, State::Unconfirmed);
        }
        self.advance_setup(home);
        self.relay_progress(home);
    }

    pub(super) fn handle_acceptance(
        &mut self,
        home: &mut Home,
        tag: Tag,
        response: &Response,
        sdp: Option<&Bytes>,
    ) {
        self.read_response(home, tag, response);
        let Some(Seat { leg, .. }) = self.seats.get_mut(tag) else { return };
        leg.stream.profile.anonymous_id = home.anonymous_ids.party(leg.user()).anonymous_id;
        match leg.accept_invitee(&mut home.agent.io, &mut self.media, response, sdp) {
            Ok(()) => {
                self.mark_joined(home, tag);
                self.advance_setup(home);
            }
            Err(refusal) => self.expel(home, tag, &refusal),
        }
    }

    pub(super) fn handle_refusal(&mut self, home: &mut Home, tag: Tag, response: &Response) {
        self.read_response(home, tag, response);
        let departure = Departure::because(format_args!("the user answered {}", response.status));
        self.depart(home, tag, &departure.with_status(forwardable(response.status)));
    }

    /// What any response may hold: a wish for privacy, and warnings for the caller.
    fn read_response(&mut self, home: &mut Home, tag: Tag, response: &Response) {
        let Some(user) = self.seats.get(tag).map(|seat| seat.leg.user().clone()) else { return };
        if wants_privacy(response) {
            home.hide(Some(self), &user);
        }
        // A warning names its sender.
        if let Some(setup) =
            self.setup.as_mut().filter(|_| home.anonymous_ids.party(&user).anonymous_id.is_none())
        {
            setup.keep_warnings(response);
        }
    }

    /// Also forgets the deadlines of invitations that are settled, so that they wake nobody.
    pub(super) fn expire_invitations(&mut self, home: &mut Home) {
        while let Some(&(deadline, tag)) = self.invitations.front() {
            let is_open = self.seats.get(tag).is_some_and(Seat::is_invited);
            if is_open && deadline > home.now() {
                return;
            }
            self.invitations.pop_front();
            if is_open {
                self.remove(
                    home,
                    tag,
                    "RFC 3261 13.2.1",
                    "the invitation was not answered in time",
                );
            }
        }
    }
}
