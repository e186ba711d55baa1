//! What an operator can do to a group, and what a new configuration does.

use std::sync::Arc;

use super::call::Call;
use super::{GroupActor, Home, affiliation, emergency, release, temporary};
use crate::controlling::{Context, Order};
use crate::directory::Group;
use crate::mcptt::info::Info;
use crate::mcptt::warning::{NOT_A_MEMBER, NOT_AFFILIATED};

const CLAUSE: &str = "TS 24.379 6.3.3.1.5";

impl GroupActor {
    pub(super) fn handle_order(&mut self, order: Order) {
        let (home, call) = (&mut self.home, self.call.as_deref_mut());
        match (order, call) {
            (Order::Affiliate(user, is_affiliated), call) => {
                affiliation::set(home, call, &user, is_affiliated)
            }
            (Order::Remove(user), Some(call)) => {
                if let Some(tag) = call.seats.of(&user).map(|seat| seat.leg.tag) {
                    call.remove(home, tag, CLAUSE, "removed by the operator");
                }
            }
            (Order::Release(cause), Some(call)) => call.release(home, cause),
            (Order::Remove(_) | Order::Release(_), None) => {}
            (Order::ClearEmergency, call) => emergency::clear(home, call),
            (Order::EndEmergency, None) => emergency::end(home, None),
            (Order::WithdrawAlert(user), _) if home.emergency.alerts.has(&user) => {
                home.withdraw_alert(&user, &Info::default())
            }
            (Order::EndEmergency | Order::WithdrawAlert(_), _) => {}
            (Order::Restore(facts), call) => {
                home.restore(facts);
                // The request that follows must not find an emergency whose TNG2 has run out.
                emergency::handle_timeout(home, call);
            }
            (Order::Reconfigure(cx, group), call) => reconfigure(home, call, cx, group),
            (Order::Retire(cause), call) => {
                if let Some(call) = call {
                    call.release(home, cause);
                }
                affiliation::end_subscriptions(home);
                // What has changed so far must be saved as it is, and not as forgotten.
                let changed = home.take_changed_facts();
                home.news.facts.extend(changed);
                temporary::end_inquiries(home, cause);
                (home.affiliations, home.emergency, home.ties) = Default::default();
            }
        }
    }
}

pub(super) fn reconfigure(
    home: &mut Home,
    mut call: Option<&mut Call>,
    cx: Arc<Context>,
    group: Option<Arc<Group>>,
) {
    home.cx = cx;
    let Some(group) = group.map(|group| home.with_guests(group)) else { return };
    if *group == *home.group {
        home.group = group;
        return;
    }
    let was_affiliated: Vec<_> =
        group.members.iter().map(|member| home.is_affiliated(&member.id, None)).collect();
    let old = std::mem::replace(&mut home.group, group.clone());
    if let Some(call) = call.as_deref_mut() {
        match group.disabled || group.kind != old.kind {
            true => call.release(home, "the group has been disabled, or is of another kind now"),
            false => call.follow_membership(home),
        }
    }
    for (member, was) in group.members.iter().zip(was_affiliated) {
        if home.is_member_affiliated(member) != was {
            affiliation::follow_change(
                home,
                call.as_deref_mut().filter(|call| !call.is_over),
                &member.id,
                was,
            );
        }
    }
    for removed in old.members.iter().filter(|member| group.members.get(&member.id).is_none()) {
        affiliation::end_subscriptions_of(home, &removed.id);
    }
}

impl Call {
    /// Whoever may no longer be in the call is sent away. The others go on under their new terms.
    fn follow_membership(&mut self, home: &mut Home) {
        self.left_out.retain(|user| home.is_affiliated(user, None));
        for tag in self.seats.iter().map(|seat| seat.leg.tag).collect::<Vec<_>>() {
            let Some(seat) = self.seats.get_mut(tag).filter(|_| !self.links.has(tag)) else {
                continue;
            };
            match home.group.members.get(seat.leg.user()) {
                None => self.expel(
                    home,
                    tag,
                    &NOT_A_MEMBER.refusal(CLAUSE, "the user has been removed from the group"),
                ),
                Some(member) if !home.is_member_affiliated(member) => {
                    self.expel(
                        home,
                        tag,
                        &NOT_AFFILIATED.refusal(CLAUSE, "the user is no longer affiliated"),
                    );
                }
                Some(member) => seat.leg.stream.set_rights(
                    &mut self.media,
                    member.priority,
                    member.receive_only,
                ),
            }
        }
        if !self.is_over && !home.has_enough_affiliated() {
            self.release(home, release::TOO_FEW_AFFILIATED);
        }
        self.fill_seats(home);
    }
}
