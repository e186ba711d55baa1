//! The group's lasting state as facts, and back.

use std::collections::HashSet;
use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Home;
use super::affiliation::Record;
use super::alert::Alert;
use crate::controlling::party::Party;
use crate::controlling::priority::Notice;
use crate::directory::facts::{AffiliationFact, AlertFact, Fact, PriorityFact, RaiserFact};
use crate::floor::CallPriority;
use crate::mcptt::LOCATION;
use crate::mcptt::identity::{Identity, UserId};
use crate::sip::body::Part;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Subject {
    Affiliation(UserId),
    Alert(UserId),
    Priority,
}

#[derive(Debug, Default)]
pub(super) struct Changes {
    /// What has changed since the facts were last taken.
    subjects: Vec<Subject>,
    /// Each user as their facts first spelt them. A fact replaces only one that is spelt the same.
    spellings: HashSet<UserId>,
}

impl Changes {
    pub fn push(&mut self, subject: Subject) {
        if let Subject::Affiliation(user) | Subject::Alert(user) = &subject {
            self.spellings.insert(user.clone());
        }
        self.subjects.push(subject);
    }

    pub fn count(&self) -> usize {
        self.subjects.len()
    }

    fn spelling(&self, user: &UserId) -> String {
        self.spellings.get(user).unwrap_or(user).to_string()
    }
}

fn user(text: &str) -> Option<UserId> {
    Identity::parse(text).ok().map(UserId)
}

impl Home {
    pub(super) fn all_facts(&self) -> Vec<Fact> {
        let affiliations = self.affiliations.records.keys().cloned().map(Subject::Affiliation);
        let alerts =
            self.emergency.alerts.iter().map(|alert| Subject::Alert(alert.from.user.clone()));
        let priority =
            (self.emergency.priority() > CallPriority::Normal).then_some(Subject::Priority);
        affiliations.chain(alerts).chain(priority).map(|subject| self.fact(&subject)).collect()
    }

    pub(super) fn take_changed_facts(&mut self) -> Vec<Fact> {
        std::mem::take(&mut self.changed.subjects)
            .iter()
            .map(|subject| self.fact(subject))
            .collect()
    }

    fn fact(&self, subject: &Subject) -> Fact {
        match subject {
            Subject::Affiliation(user) => {
                let fact = self.affiliations.records.get(user).map(
                    |Record { on_any_client, clients, since, .. }| AffiliationFact {
                        on_any_client: *on_any_client,
                        clients: clients.clone(),
                        since: (*since).into(),
                    },
                );
                Fact::Affiliation(self.changed.spelling(user), fact)
            }
            Subject::Alert(user) => {
                let fact = self.emergency.alerts.of(user).map(|alert| AlertFact {
                    since: alert.since.into(),
                    anonymous_id: alert.from.anonymous_id.as_ref().map(UserId::to_string),
                    organization: alert.organization.clone(),
                    location: alert.location.as_ref().map(|part| STANDARD.encode(&part.content)),
                });
                Fact::Alert(self.changed.spelling(user), fact)
            }
            Subject::Priority => Fact::Priority(self.priority_fact()),
        }
    }

    fn priority_fact(&self) -> Option<PriorityFact> {
        let (emergency, first) =
            (&self.emergency, self.emergency.notice.by.as_ref().map(|by| &by.user));
        let mut raisers: Vec<_> = emergency.raised_by.iter().collect();
        raisers.sort_by_key(|user| (Some(*user) != first, user.as_str()));
        let raiser = |user: &UserId| RaiserFact {
            user: user.to_string(),
            anonymous_id: self
                .anonymous_ids
                .party(user)
                .anonymous_id
                .as_ref()
                .map(UserId::to_string),
        };
        (emergency.priority() > CallPriority::Normal).then(|| PriorityFact {
            is_emergency: emergency.priority() == CallPriority::Emergency,
            raised_by: raisers.into_iter().map(raiser).collect(),
            ends: emergency.tng2.map(|deadline| self.cx.date(deadline).into()),
        })
    }

    /// Takes up what an earlier actor or an earlier run knew. Nobody is told, since all have been.
    pub(super) fn restore(&mut self, mut facts: Vec<Fact>) {
        // The priority looks for its initiator's alert.
        facts.sort_by_key(|fact| matches!(fact, Fact::Priority(_)));
        for fact in facts {
            self.changed.spellings.extend(user(fact.subject().1));
            self.restore_one(fact);
        }
    }

    fn restore_one(&mut self, fact: Fact) -> Option<()> {
        match fact {
            Fact::Affiliation(id, Some(AffiliationFact { on_any_client, clients, since })) => {
                self.affiliations.records.insert(
                    user(&id)?,
                    Record { on_any_client, clients, since: since.into(), entity_tag: None },
                );
            }
            Fact::Alert(id, Some(AlertFact { since, anonymous_id, organization, location })) => {
                let location = location
                    .and_then(|text| STANDARD.decode(text).ok())
                    .map(|content| Part::new(LOCATION, content));
                let from = self.restore_party(&id, anonymous_id.as_deref())?;
                self.emergency.alerts.keep(Alert {
                    from,
                    since: since.into(),
                    organization,
                    location,
                });
            }
            Fact::Priority(Some(fact)) => self.restore_priority(&fact),
            _ => return None,
        }
        Some(())
    }

    fn restore_priority(&mut self, PriorityFact { is_emergency, raised_by, ends }: &PriorityFact) {
        let raisers: Vec<_> = raised_by
            .iter()
            .filter_map(|raiser| self.restore_party(&raiser.user, raiser.anonymous_id.as_deref()))
            .collect();
        let alert = raisers.first().and_then(|by| self.emergency.alerts.of(&by.user));
        self.emergency.notice = Notice {
            priority: if *is_emergency {
                CallPriority::Emergency
            } else {
                CallPriority::ImminentPeril
            },
            alert: Some(alert.is_some()),
            location: alert.and_then(|alert| alert.location.clone()),
            by: raisers.first().cloned(),
            ..Notice::default()
        };
        self.emergency.raised_by = raisers.into_iter().map(|party| party.user).collect();
        // The limit may have been lowered meanwhile, or the clock set back.
        let today = self.cx.date(self.now());
        let left =
            ends.map(|ends| SystemTime::from(ends).duration_since(today).unwrap_or_default());
        let limit = self.cx.settings.emergency_time_limit.filter(|_| *is_emergency);
        let shorter = left.into_iter().chain(limit).min();
        self.emergency.tng2 = shorter.map(|left| self.now() + left);
        if shorter != left {
            self.changed.push(Subject::Priority);
        }
    }

    fn restore_party(&mut self, id: &str, anonymous_id: Option<&str>) -> Option<Party> {
        let party = Party { user: user(id)?, anonymous_id: anonymous_id.and_then(user) };
        self.anonymous_ids.adopt(&party);
        Some(party)
    }
}
