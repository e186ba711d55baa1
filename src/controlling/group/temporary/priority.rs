//! An emergency or an imminent peril crosses a link by re-INVITE, in either direction.
//!
//! Each function authorises its own users and acts at once, so nobody waits for another system.

use bytes::Bytes;

use super::link::Link;
use crate::controlling::group::Home;
use crate::controlling::group::call::Call;
use crate::controlling::group::emergency::{self, Raising};
use crate::controlling::group::seats::State;
use crate::controlling::invitation::Inviter;
use crate::controlling::leg::Change;
use crate::controlling::party::Party;
use crate::controlling::priority::{authorise_raising, indicators, requested};
use crate::floor::CallPriority::{self, Emergency, ImminentPeril, Normal};
use crate::floor::stream::Terms;
use crate::mcptt::identity::UserId;
use crate::mcptt::info::Info;
use crate::sip::body::Body;
use crate::sip::link::Tag;
use crate::sip::message::Request;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

/// What has crossed a link, and what has yet to.
#[derive(Debug, Default)]
pub(super) struct Tidings {
    /// Who has raised the priority on our side, and whether an offer under way says so.
    raiser: Option<(Party, bool)>,
    /// The priority is being raised from the other side at this moment.
    is_source: bool,
    /// Nobody on our side has asked for the present priority.
    is_lent: bool,
    /// The users on the other side whose alerts have come over it.
    alerts: Vec<UserId>,
}

const MAX_ALERTS: usize = 256;

impl Call {
    pub(super) fn handle_link_change(
        &mut self,
        home: &mut Home,
        tag: Tag,
        request: &Request,
        body: &Body,
    ) {
        let response = self.apply_link_change(home, tag, request, body);
        home.agent.settle_offer(tag, response);
        if let Some(seat) = self.seats.get(tag).filter(|seat| seat.state == State::Joined) {
            seat.leg.catch_up(&mut home.agent, home.emergency.priority());
        }
    }

    fn apply_link_change(
        &mut self,
        home: &mut Home,
        tag: Tag,
        request: &Request,
        body: &Body,
    ) -> Result<Content, Refusal> {
        let Change { offer, info } =
            Change::read_any(&mut home.agent.io, &self.media, request, body, |_, _| Ok(()))?;
        let link = self.links.get(tag).ok_or_else(Refusal::no_dialog)?;
        let is_joined = self.seats.get(tag).is_some_and(|seat| seat.state == State::Joined);
        if !link.is_head {
            let user = info.calling_user.clone().unwrap_or_else(|| link.name());
            authorise_raising(&home.cx, &user, Some(&home.group), &info)?;
            emergency::authorise_cancelling(home, Some(self), &user, &info)?;
        }
        self.take_priority(home, tag, request, &info, body);
        let leg = &mut self.seats.get_mut(tag).ok_or_else(Refusal::no_dialog)?.leg;
        Ok(leg.answer_change(&mut self.media, offer, is_joined.then(Terms::default)))
    }

    /// Does what the indicators in a function's INVITE or re-INVITE say.
    pub(super) fn take_priority(
        &mut self,
        home: &mut Home,
        tag: Tag,
        request: &Request,
        info: &Info,
        body: &Body,
    ) {
        let (Some(link), Some(seat)) = (self.links.get(tag), self.seats.get_mut(tag)) else {
            return;
        };
        let (asked, present) = (requested(info), home.emergency.priority());
        if (info.emergency, info.imminent_peril) == (None, None) {
            return;
        }
        seat.leg.knows(asked);
        let user = info.calling_user.clone().unwrap_or_else(|| link.name());
        let ends = match present {
            Emergency => info.emergency == Some(false),
            ImminentPeril => info.imminent_peril == Some(false) && asked == Normal,
            Normal => false,
        };
        // A cancellation cannot mean an emergency that its sender has yet to hear of.
        if link.tidings.raiser.is_none() {
            emergency::cancel_in_call(home, self, &user, ends.then_some(present), info);
        }
        let inviter = Inviter::new(home.anonymous_ids.party(&user), user.0.clone(), request, info);
        self.raise_over(home, tag, &user, Raising::of(info, body), inviter);
    }

    fn raise_over(
        &mut self,
        home: &mut Home,
        tag: Tag,
        user: &UserId,
        raising: Raising,
        inviter: Inviter,
    ) {
        let (before, asked) = (home.emergency.priority(), raising.priority);
        self.links.get_mut(tag).into_iter().for_each(|link| link.tidings.is_source = true);
        emergency::raise(home, self, user, raising, inviter);
        let Some(Link { tidings, .. }) = self.links.get_mut(tag) else { return };
        tidings.is_source = false;
        tidings.is_lent |= asked > before;
        let is_outsider = home.group.members.get(user).is_none() && !tidings.alerts.contains(user);
        if is_outsider && home.emergency.alerts.has(user) && tidings.alerts.len() < MAX_ALERTS {
            tidings.alerts.push(user.clone());
        }
        if asked > Normal && asked == home.emergency.priority() {
            self.media.set_priority(asked, self.seats.get(tag).map(|seat| &seat.leg.stream));
        }
    }

    /// Tells the other functions of a user who has asked for the call's priority, even if it had it.
    pub fn spread_raising(&mut self, home: &mut Home, party: &Party) {
        for link in self.links.iter_mut().filter(|link| !link.tidings.is_source) {
            link.tidings.is_lent = false;
            let seat = self.seats.get(link.tag).filter(|seat| seat.state == State::Joined);
            let Some(told) = seat.map(|seat| seat.leg.told) else { continue };
            // Otherwise an offer is due already, or follows the one under way.
            let is_free = link.tidings.raiser.replace((party.clone(), false)).is_none();
            if is_free && told == home.emergency.priority() {
                home.agent.want_offer(link.tag);
            }
        }
    }

    /// It is in the form that a controlling function takes (TS 24.379 6.3.3.1.17).
    pub(super) fn send_link_offer(&mut self, home: &mut Home, tag: Tag) {
        let (Some(link), Some(seat)) = (self.links.get_mut(tag), self.seats.get_mut(tag)) else {
            return;
        };
        let (notice, told, settings) = (&home.emergency.notice, seat.leg.told, &home.cx.settings);
        // No request ends an emergency and begins an imminent peril, so that takes two.
        let telling = if (told, notice.priority) == (Emergency, ImminentPeril) {
            Normal
        } else {
            notice.priority
        };
        link.tidings.raiser.take_if(|_| telling == Normal);
        let raiser = link.tidings.raiser.as_mut().map(|(party, is_sent)| {
            *is_sent = true;
            &*party
        });
        let by = raiser.or(notice.by.as_ref());
        let alert =
            by.and_then(|by| home.emergency.alerts.of(&by.user)).filter(|_| telling == Emergency);
        let shown =
            |party: &Party| party.anonymous_id.clone().unwrap_or_else(|| party.user.clone());
        let news = match (told, telling) {
            _ if told == telling && raiser.is_none() => None,
            (_, Emergency) => Some(indicators(Some(true), Some(alert.is_some()), None)),
            (_, ImminentPeril) => Some(indicators(None, None, Some(true))),
            (Emergency, Normal) => Some(Info {
                originated_by: notice.originated_by.as_ref().map(shown),
                ..indicators(Some(false), notice.alert.filter(|_| notice.priority == Normal), None)
            }),
            (_, Normal) => Some(indicators(None, None, Some(false))),
        };
        let mut content = Content::default();
        let psi = if link.is_head { &settings.non_controlling_psi } else { &settings.psi };
        content.headers.address(Name::PAssertedIdentity, psi);
        if told.max(telling) > Normal {
            content.headers.add(Name::ResourcePriority, settings.resource_priority(telling));
        }
        if let Some(news) = news {
            let info = Info {
                session_type: self.about.session_type,
                request_uri: Some(link.group.0.clone()),
                calling_user: by.map(shown),
                calling_group: Some(home.group.id.clone()),
                ..news
            };
            content.parts.push(info.to_part());
            content.parts.extend(alert.and_then(|alert| alert.location.clone()));
        }
        seat.leg.offer_with(&mut home.agent, &self.media, content, telling);
    }

    pub(super) fn handle_link_answer(
        &mut self,
        home: &mut Home,
        tag: Tag,
        outcome: Result<Option<Bytes>, u16>,
    ) {
        let (Some(link), Some(seat)) = (self.links.get_mut(tag), self.seats.get_mut(tag)) else {
            return;
        };
        let had_raiser = link.tidings.raiser.take_if(|(_, is_sent)| *is_sent).is_some();
        let (name, before) = (link.name(), seat.leg.told);
        seat.leg.end_offer();
        let after = seat.leg.told;
        if link.tidings.raiser.is_some() && after == home.emergency.priority() {
            home.agent.want_offer(tag);
        }
        match (link.is_head, &outcome) {
            // The floor request of an upgrade has waited for this.
            (true, Ok(_)) if had_raiser => {
                self.media.set_priority(home.emergency.priority(), Some(&seat.leg.stream))
            }
            // The members keep the priority that they were granted, so they go on by themselves.
            (true, Err(_)) if after > before => {
                self.shun_head(home);
                return self.remove(
                    home,
                    tag,
                    "TS 24.379 10.1.1.5.2.4",
                    "the temporary group has refused the priority",
                );
            }
            (true, Err(_)) if after < before => {
                seat.leg.knows(before);
                if let Some(inviter) = self.inviter.clone() {
                    self.raise_over(home, tag, &name, raising_to(before), inviter);
                }
            }
            _ => {}
        }
        self.handle_answer(home, tag, outcome);
    }

    /// Once the head is gone, nobody is left to end what came from it.
    pub(super) fn return_priority(&mut self, home: &mut Home, link: &Link) {
        if !link.is_head {
            return;
        }
        for user in &link.tidings.alerts {
            if home.emergency.alerts.has(user) {
                home.withdraw_alert(user, &Info::default());
            }
        }
        if link.tidings.is_lent && home.emergency.priority() > Normal {
            emergency::cancel(home, Some(self), &link.name(), None);
        }
    }
}

fn raising_to(priority: CallPriority) -> Raising {
    let info = indicators((priority == Emergency).then_some(true), None, Some(true));
    Raising::of(&info, &Body::default())
}
