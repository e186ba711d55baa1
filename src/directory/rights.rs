//! The rights that can be withheld from a user or a member.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Right {
    PrearrangedCall,
    ChatCall,
    Initiate,
    Join,
    ConferenceState,
    EmergencyCall,
    CancelEmergency,
    ImminentPerilCall,
    CancelImminentPeril,
    EmergencyAlert,
    CancelAlert,
    PrivateCall,
    AutomaticCommencement,
    ManualCommencement,
    ForceAutoAnswer,
    ReceivePrivateCall,
    Regroup,
}

impl Right {
    /// Each right under its name in the configuration.
    pub const NAMES: &[(&str, Self)] = &[
        ("prearranged-call", Self::PrearrangedCall),
        ("chat-call", Self::ChatCall),
        ("initiate", Self::Initiate),
        ("join", Self::Join),
        ("conference-state", Self::ConferenceState),
        ("emergency-call", Self::EmergencyCall),
        ("cancel-emergency", Self::CancelEmergency),
        ("imminent-peril-call", Self::ImminentPerilCall),
        ("cancel-imminent-peril", Self::CancelImminentPeril),
        ("emergency-alert", Self::EmergencyAlert),
        ("cancel-alert", Self::CancelAlert),
        ("private-call", Self::PrivateCall),
        ("automatic-commencement", Self::AutomaticCommencement),
        ("manual-commencement", Self::ManualCommencement),
        ("force-auto-answer", Self::ForceAutoAnswer),
        ("receive-private-call", Self::ReceivePrivateCall),
        ("regroup", Self::Regroup),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, right)| *right == self).map_or("", |(name, _)| name)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Rights(u32);

impl Rights {
    pub fn contains(self, right: Right) -> bool {
        self.0 & (1 << right as u32) != 0
    }
}

impl std::ops::BitOr for Rights {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl std::ops::BitAnd for Rights {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl FromIterator<Right> for Rights {
    fn from_iter<I: IntoIterator<Item = Right>>(rights: I) -> Self {
        Self(rights.into_iter().fold(0, |bits, right| bits | (1 << right as u32)))
    }
}
