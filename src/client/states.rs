//! The emergency and imminent peril states of a client (TS 24.379 6.2.8, annex G).
//!
//! A private call has the same machine as a group under other names: MEPP for MEG, MEPC for MEGC,
//! and MPEA for MEA. Each variant has the number that the standard gives it.

use std::collections::HashMap;

use super::command::{Urgency, Withdrawal};
use crate::floor::CallPriority;
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::info::Info;

/// How many groups in distress are remembered.
const MAX_SUBJECTS: usize = 1024;

/// MEG, MIG and MEPP.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Condition {
    #[default]
    None = 1,
    InProgress,
    CancelPending,
    ConfirmPending,
}

/// MEGC, MIGC and MEPC.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Own {
    #[default]
    Capable = 1,
    Requested,
    Granted,
}

/// MEA and MPEA.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Alert {
    #[default]
    None = 1,
    ConfirmPending,
    Initiated,
    CancelPending,
}

/// A group, or the other user of a private call.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Subject {
    pub id: Identity,
    pub is_private: bool,
}

/// All the states that bear on one subject.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct States {
    emergency: (Condition, Own),
    peril: (Condition, Own),
    alert: Alert,
    /// The user's own emergency state. Only they can clear it.
    is_user_in_emergency: bool,
}

/// A request that is under way, as far as its response needs to know it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Asked {
    /// A call or an upgrade, at whatever priority the states show.
    Call,
    CancelEmergency {
        alert_before: Option<AlertBefore>,
    },
    CancelPeril,
    Alert,
    CancelAlert {
        alert_before: Option<AlertBefore>,
        with_emergency: bool,
    },
}

/// What the user's own alert goes back to if its cancellation is refused without a word on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct AlertBefore(Alert);

/// The states of one user. There is one alert for all groups, and one for private calls.
#[derive(Debug, Default)]
pub(super) struct Table {
    subjects: HashMap<Subject, [(Condition, Own); 2]>,
    alerts: [Alert; 2],
    is_user_in_emergency: bool,
}

impl Table {
    /// Returns whether the user was in the emergency state.
    pub fn clear_user_emergency(&mut self) -> bool {
        std::mem::take(&mut self.is_user_in_emergency)
    }

    pub fn get(&self, subject: &Subject) -> States {
        let [emergency, peril] = self.subjects.get(subject).copied().unwrap_or_default();
        let alert = self.alerts[usize::from(subject.is_private)];
        States { emergency, peril, alert, is_user_in_emergency: self.is_user_in_emergency }
    }

    pub fn set(&mut self, subject: &Subject, states: States) {
        let levels = [states.emergency, states.peril];
        self.subjects.remove(subject);
        if levels != <[_; 2]>::default() && self.subjects.len() < MAX_SUBJECTS {
            self.subjects.insert(subject.clone(), levels);
        }
        self.alerts[usize::from(subject.is_private)] = states.alert;
        self.is_user_in_emergency = states.is_user_in_emergency;
    }
}

impl States {
    pub fn names(self, is_private: bool) -> Vec<String> {
        let Self { emergency, peril, alert, .. } = self;
        let numbers =
            [emergency.0 as u8, emergency.1 as u8, alert as u8, peril.0 as u8, peril.1 as u8];
        let names: &[&str] = if is_private {
            &["MEPP", "MEPC", "MPEA"]
        } else {
            &["MEG", "MEGC", "MEA", "MIG", "MIGC"]
        };
        names.iter().zip(numbers).map(|(name, number)| format!("{name}{number}")).collect()
    }

    pub fn is_user_in_emergency(self) -> bool {
        self.is_user_in_emergency
    }

    /// The priority that has been confirmed, and not yet cancelled.
    pub fn priority(self) -> CallPriority {
        self.highest(|condition| {
            matches!(condition, Condition::InProgress | Condition::CancelPending)
        })
    }

    /// What Resource-Priority says in a request (6.2.8.1.2, 6.2.8.1.12).
    pub fn resource_priority(self) -> CallPriority {
        self.highest(|condition| {
            matches!(condition, Condition::InProgress | Condition::ConfirmPending)
        })
    }

    fn highest(self, holds: impl Fn(Condition) -> bool) -> CallPriority {
        match (holds(self.emergency.0), holds(self.peril.0)) {
            (true, _) => CallPriority::Emergency,
            (_, true) => CallPriority::ImminentPeril,
            _ => CallPriority::Normal,
        }
    }

    /// A call or an upgrade is about to be sent (6.2.8.1.1, 6.2.8.1.9). Returns its indicators.
    pub fn raise(&mut self, Urgency { priority, with_alert, .. }: Urgency) -> Info {
        let (level, info) = match priority {
            CallPriority::Normal => return Info::default(),
            CallPriority::ImminentPeril => {
                (&mut self.peril, Info { imminent_peril: Some(true), ..Info::default() })
            }
            CallPriority::Emergency => {
                self.is_user_in_emergency = true;
                if with_alert && self.alert == Alert::None {
                    self.alert = Alert::ConfirmPending;
                }
                let info =
                    Info { emergency: Some(true), alert: Some(with_alert), ..Info::default() };
                (&mut self.emergency, info)
            }
        };
        if level.1 == Own::Capable {
            level.1 = Own::Requested;
        }
        if level.0 != Condition::InProgress {
            level.0 = Condition::ConfirmPending;
        }
        info
    }

    /// A re-INVITE that cancels is about to be sent (6.2.8.1.3, 6.2.8.1.11).
    pub fn cancel(&mut self, alert: Option<&Withdrawal>) -> Result<(Asked, Info), String> {
        match self.priority() {
            CallPriority::ImminentPeril if alert.is_none() => {
                self.peril.0 = Condition::CancelPending;
                Ok((Asked::CancelPeril, Info { imminent_peril: Some(false), ..Info::default() }))
            }
            CallPriority::Emergency => {
                (self.emergency.0, self.is_user_in_emergency) = (Condition::CancelPending, false);
                let (alert_before, info) = alert.map(|it| self.withdraw(it)).unwrap_or_default();
                Ok((
                    Asked::CancelEmergency { alert_before },
                    Info { emergency: Some(false), ..info },
                ))
            }
            _ if alert.is_some() => {
                Err("the call is in no emergency; cancel the alert by itself".into())
            }
            _ if std::mem::take(&mut self.is_user_in_emergency) => {
                Ok((Asked::Call, Info::default()))
            }
            _ => Err("the call is neither an emergency nor an imminent peril call".to_owned()),
        }
    }

    /// A MESSAGE that raises an alert is about to be sent (12.1.1.1).
    pub fn raise_alert(&mut self) -> (Asked, Info) {
        self.is_user_in_emergency = true;
        if self.alert != Alert::Initiated {
            self.alert = Alert::ConfirmPending;
        }
        (Asked::Alert, Info { alert: Some(true), ..Info::default() })
    }

    /// The same for one that cancels an alert (12.1.1.2).
    pub fn cancel_alert(&mut self, withdrawal: &Withdrawal) -> (Asked, Info) {
        let ((alert_before, info), with_emergency) =
            (self.withdraw(withdrawal), withdrawal.with_emergency);
        self.is_user_in_emergency &= withdrawal.originated_by.is_some();
        if with_emergency && self.emergency.0 == Condition::InProgress {
            self.emergency.0 = Condition::CancelPending;
        }
        let info = Info { emergency: with_emergency.then_some(false), ..info };
        (Asked::CancelAlert { alert_before, with_emergency }, info)
    }

    fn withdraw(
        &mut self,
        Withdrawal { originated_by, .. }: &Withdrawal,
    ) -> (Option<AlertBefore>, Info) {
        let before = originated_by
            .is_none()
            .then(|| AlertBefore(std::mem::replace(&mut self.alert, Alert::CancelPending)));
        (
            before,
            Info { alert: Some(false), originated_by: originated_by.clone(), ..Info::default() },
        )
    }

    /// A 2xx (6.2.8.1.4). With warning 149, an INFO is yet to say what was not granted. After a
    /// MESSAGE, a receipt is.
    pub fn handle_success(&mut self, asked: Asked, awaits_info: bool) {
        match asked {
            Asked::Call if self.emergency.1 != Own::Capable && self.peril.1 != Own::Requested => {
                self.emergency = (Condition::InProgress, Own::Granted);
                self.peril = Default::default();
                if self.alert == Alert::ConfirmPending && !awaits_info {
                    self.alert = Alert::Initiated;
                }
            }
            Asked::Call if self.peril.1 != Own::Capable && !awaits_info => {
                self.peril = (Condition::InProgress, Own::Granted);
            }
            Asked::CancelEmergency { alert_before } => {
                self.emergency = Default::default();
                if self.alert == Alert::CancelPending && alert_before.is_some() && !awaits_info {
                    self.alert = Alert::None;
                }
            }
            Asked::CancelPeril => self.peril = Default::default(),
            Asked::Alert if self.alert == Alert::ConfirmPending => self.alert = Alert::Initiated,
            Asked::Call | Asked::Alert | Asked::CancelAlert { .. } => {}
        }
    }

    /// A 4xx, 5xx or 6xx with this body, or no response at all (6.2.8.1.5).
    pub fn handle_failure(&mut self, asked: Asked, info: &Info) {
        match asked {
            Asked::Call | Asked::Alert => {
                let levels = [&mut self.emergency, &mut self.peril];
                for level in
                    levels.into_iter().filter(|it| asked == Asked::Call && it.1 != Own::Capable)
                {
                    level.1 = Own::Capable;
                    if level.0 == Condition::ConfirmPending {
                        level.0 = Condition::None;
                    }
                }
                if self.alert == Alert::ConfirmPending {
                    self.alert = Alert::None;
                }
                self.is_user_in_emergency &=
                    self.alert != Alert::None || self.emergency.1 != Own::Capable;
            }
            Asked::CancelEmergency { alert_before } | Asked::CancelAlert { alert_before, .. } => {
                if self.emergency.0 == Condition::CancelPending {
                    self.emergency.0 = Condition::InProgress;
                }
                if let Some(AlertBefore(before)) = alert_before {
                    self.alert = info.alert.map_or(before, Alert::of);
                }
            }
            Asked::CancelPeril if info.imminent_peril == Some(false) => {
                self.peril = Default::default()
            }
            Asked::CancelPeril if self.peril.0 == Condition::CancelPending => {
                self.peril.0 = Condition::InProgress;
            }
            Asked::CancelPeril => {}
        }
    }

    /// The INFO after warning 149 (6.2.8.1.13), or the receipt for a MESSAGE (12.1.1.1, 12.1.1.2).
    pub fn handle_verdict(&mut self, info: &Info) {
        if matches!(self.alert, Alert::ConfirmPending | Alert::CancelPending) {
            self.alert = info.alert.map_or(self.alert, Alert::of);
        }
        if (info.emergency, info.imminent_peril) == (Some(true), Some(false)) {
            (self.emergency.0, self.peril) = (Condition::InProgress, Default::default());
        }
        match (self.emergency.0, info.emergency) {
            (Condition::CancelPending, Some(true)) => self.emergency.0 = Condition::InProgress,
            (Condition::CancelPending, Some(false)) => self.emergency = Default::default(),
            _ => {}
        }
    }

    /// What an INVITE, a re-INVITE or a MESSAGE says of someone else's doing (10.1.1.2.1.6,
    /// 11.1.1.2.1.3, 12.1.1.3).
    pub fn handle_news(&mut self, info: &Info, user: &UserId) {
        match info.emergency {
            Some(true) => {
                (self.emergency.0, self.peril) = (Condition::InProgress, Default::default())
            }
            Some(false) if self.emergency.1 == Own::Requested => {
                self.emergency.0 = Condition::ConfirmPending
            }
            Some(false) => self.emergency = Default::default(),
            None => {}
        }
        match info.imminent_peril {
            Some(true) if info.emergency != Some(true) => self.peril.0 = Condition::InProgress,
            Some(false) if self.peril.1 != Own::Requested => self.peril = Default::default(),
            _ => {}
        }
        let is_cancelled = [info.alert, info.emergency].contains(&Some(false));
        if is_cancelled && info.originated_by.as_ref() == Some(user) {
            self.alert = Alert::None;
        }
    }

    /// A group's emergency outlasts its call, but our part in it does not.
    pub fn handle_end(&mut self, is_private: bool) {
        for level in [&mut self.emergency, &mut self.peril] {
            let lasts =
                matches!(level.0, Condition::InProgress | Condition::CancelPending) && !is_private;
            *level = (if lasts { Condition::InProgress } else { Condition::None }, Own::Capable);
        }
        if is_private {
            self.alert = Alert::None;
        }
    }

    /// The server has refused a raised Resource-Priority, so the group is not as we believed.
    pub fn forget_conditions(&mut self) {
        (self.emergency, self.peril) = Default::default();
    }
}

impl Alert {
    fn of(indicator: bool) -> Self {
        if indicator { Self::Initiated } else { Self::None }
    }
}
