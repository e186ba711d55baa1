//! Who a client is, and how it behaves.

use sha2::{Digest, Sha256};

use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::Codec;
use crate::mcptt::tags::AnswerMode;
use crate::sip::body::Part;

#[derive(Clone)]
pub(crate) struct Profile {
    pub user: UserId,
    pub client_id: String,
    /// It asserts the user's identity itself, and talks straight to controlling functions.
    pub is_own_participating: bool,
    /// `None` refuses every call, as one does for a user whose settings are not known.
    pub answer_mode: Option<AnswerMode>,
    /// Withholds the user's identity when it answers.
    pub privacy: bool,
    /// AMR-WB, PCMU or both, best first.
    pub codecs: Vec<Codec>,
    pub queueing: bool,
    pub floor_priority: Option<u8>,
    /// For a normal, an imminent peril and an emergency call.
    pub resource_priority: [String; 3],
    /// Goes with each alert.
    pub location: Option<Part>,
    pub access_token: Option<String>,
}

impl Profile {
    /// The most that some servers can read in `mc_priority`. They lower it to what the user may have.
    pub const FLOOR_PRIORITY: u8 = 99;

    /// One that is its own participating function, speaks AMR-WB and answers by itself.
    pub fn new(user: UserId) -> Self {
        Self {
            client_id: client_id(&user),
            user,
            is_own_participating: true,
            answer_mode: Some(AnswerMode::Automatic),
            privacy: false,
            codecs: vec![Codec::AMR_WB],
            queueing: true,
            floor_priority: Some(Self::FLOOR_PRIORITY),
            resource_priority: ["mcpttp.0", "mcpttp.8", "mcpttp.15"].map(str::to_owned),
            location: None,
            access_token: None,
        }
    }
}

/// A name-based UUID (RFC 9562 5.8). Affiliations are kept by client, so it must outlast a restart.
pub(crate) fn client_id(user: &UserId) -> String {
    let sum = Sha256::digest(user.as_str());
    let bits = sum.iter().take(16).fold(0, |bits, &byte| bits << 8 | u128::from(byte));
    let hex = format!("{:032x}", bits & !(0xf << 76 | 0x3 << 62) | 0x8 << 76 | 0x2 << 62);
    format!("urn:uuid:{}", [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &hex[part]).join("-"))
}
