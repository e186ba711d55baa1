//! Whether a request is granted, queued or denied, or pre-empts the talker (TS 24.380 4.1.1.4, 6.3.5.4.4).

use std::cmp::Reverse;
use std::time::Instant;

use super::Arbiter;
use super::general::{Floor, Talker};
use super::messages::{Deny, Revoke};
use crate::floor::{CallPriority, ParticipantId};

/// A wish to talk.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Claim {
    pub who: ParticipantId,
    /// What was asked for, but no more than was negotiated.
    pub priority: u8,
}

/// A claim pre-empts a talker of a lower class. A higher priority within a class only waits further ahead.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Ordinary,
    AboveThreshold,
    ImminentPeril,
    Emergency,
}

impl Arbiter {
    /// Call control says who is in an emergency. The indicator in a request is only the client's word.
    fn class(&self, claim: Claim) -> Class {
        match self.priority {
            CallPriority::Emergency if self.has_raised(claim.who) => Class::Emergency,
            CallPriority::ImminentPeril if self.has_raised(claim.who) => Class::ImminentPeril,
            _ if self
                .settings
                .preempt_priority
                .is_some_and(|threshold| claim.priority >= threshold) =>
            {
                Class::AboveThreshold
            }
            _ => Class::Ordinary,
        }
    }

    pub(super) fn preempts(&self, claim: Claim, talker: Talker) -> bool {
        self.has_cut_in || self.class(claim) > self.class(talker.claim)
    }

    /// Why this participant may not talk even on a free floor.
    pub(super) fn objection(&self, claim: Claim) -> Option<Deny> {
        let member = self.members.get(&claim.who)?;
        if self.members.len() == 1 && !self.awaits_listener {
            Some(Deny::Alone)
        } else if member.is_receive_only || (self.is_broadcast && !member.is_initiator) {
            Some(Deny::ReceiveOnly)
        } else {
            None
        }
    }

    pub(super) fn can_wait(&self, claim: Claim) -> bool {
        self.members.get(&claim.who).is_some_and(|member| member.can_queue())
            && self.objection(claim).is_none()
    }

    /// A request from someone who does not hold the floor.
    pub(super) fn contend(&mut self, now: Instant, claim: Claim, may_preempt: bool) {
        match (self.objection(claim), self.floor) {
            _ if self.merged.is_some() => self.wish(now, claim, true),
            // Those in a running call do not wait for the set-up of the one that it has joined.
            (None, Floor::StartStop) if self.leg_of(claim.who) != claim.who => {
                self.enter_taken(now, claim, false);
            }
            (_, Floor::StartStop) => self.deny(claim.who, Deny::NotStarted),
            (Some(objection), _) => self.deny(claim.who, objection),
            (None, Floor::Idle) => self.enter_taken(now, claim, false),
            // They go on where they left off, behind their own buffered speech.
            (None, Floor::PlayingOut(talker))
                if talker.claim.who == claim.who && self.queue.is_empty() =>
            {
                self.enter_taken(now, claim, false);
            }
            (
                None,
                Floor::Taken(talker) | Floor::PendingRevoke(talker, _) | Floor::PlayingOut(talker),
            ) => {
                self.contend_with(now, claim, talker, may_preempt);
            }
        }
    }

    fn contend_with(&mut self, now: Instant, claim: Claim, talker: Talker, may_preempt: bool) {
        let is_queued = self.queue.iter().any(|queued| queued.who == claim.who);
        let is_foremost = self
            .queue
            .iter()
            .all(|queued| queued.who == claim.who || self.class(*queued) < self.class(claim));
        let preempts =
            may_preempt && self.preempts(claim, talker) && (is_foremost || self.has_cut_in);
        if !preempts && !self.can_wait(claim) {
            self.queue.retain(|queued| queued.who != claim.who);
            return self.deny(claim.who, Deny::Taken);
        }
        if !preempts && !is_queued && self.queue.len() >= self.settings.queue_depth {
            return self.deny(claim.who, Deny::QueueFull);
        }
        // A repeated request keeps its place.
        if !self.queue.contains(&claim) {
            self.queue.retain(|queued| queued.who != claim.who);
            self.queue.push_back(claim);
            self.sort_queue();
        }
        match self.floor {
            Floor::Taken(_) if preempts => self.revoke(now, talker, Revoke::Preempted),
            Floor::PlayingOut(_) if preempts => self.cut_burst(now),
            _ => {}
        }
        if !self.is_holder(claim.who) || self.talker().is_none() {
            self.send_position_if_queueing(claim.who);
        }
    }

    /// Puts the queue in order. Whoever then has no right to their place in it is denied.
    pub(super) fn sort_queue(&mut self) {
        let mut queue = std::mem::take(&mut self.queue);
        queue.make_contiguous().sort_by_key(|&claim| Reverse((self.class(claim), claim.priority)));
        for claim in queue {
            // Only a pre-emptor, at the head, waits without having negotiated queueing.
            if !self.queue.is_empty() && !self.can_wait(claim) {
                self.deny(claim.who, Deny::Taken);
            } else if self.queue.len() >= self.settings.queue_depth {
                self.deny(claim.who, Deny::QueueFull);
            } else {
                self.queue.push_back(claim);
            }
        }
    }
}
