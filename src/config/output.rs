//! Values as TOML, spelt so that their readers take them back.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;

use super::settings::{Advertised, Plane, Secret};
use super::value::{Keyword, duration};
use crate::directory::{GroupKind, RequiredPolicy, Right, Rights, TimeLimit};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::sdp::Codec;
use crate::mcptt::tags::AnswerMode;
use crate::transport::ClientCertificates;

pub(super) trait ToToml {
    /// `None` for a value that is written by leaving its key out.
    fn to_toml(&self) -> Option<String>;
}

pub(super) fn table(header: &str, values: impl Iterator<Item = (&'static str, String)>) -> String {
    let lines: String = values.map(|(name, value)| format!("{name} = {value}\n")).collect();
    format!("{header}\n{lines}")
}

pub(super) fn inline_table(values: impl Iterator<Item = (&'static str, String)>) -> String {
    let pairs: Vec<_> = values.map(|(name, value)| format!("{name} = {value}")).collect();
    format!("{{ {} }}", pairs.join(", "))
}

fn quoted(text: impl ToString) -> String {
    toml::Value::String(text.to_string()).to_string()
}

macro_rules! spellings {
    ($($($kind:ty),+ => |$value:ident| $toml:expr;)+) => {$($(
        impl ToToml for $kind {
            fn to_toml(&self) -> Option<String> {
                let $value = self;
                Some($toml)
            }
        }
    )+)+};
}

spellings! {
    bool, u8, usize => |value| value.to_string();
    String, IpAddr, IpNet, SocketAddr, Identity, UserId, GroupId, Codec => |value| quoted(value);
    AnswerMode, ClientCertificates, GroupKind, Plane, RequiredPolicy, Right => |keyword| quoted(keyword.spelling());
    PathBuf => |path| quoted(path.display());
    Duration => |length| quoted(duration::spelling(*length));
    TimeLimit => |limit| quoted(limit.finite().map_or("infinite".to_owned(), duration::spelling));
    RangeInclusive<u16> => |ports| quoted(format!("{}-{}", ports.start(), ports.end()));
    Advertised => |address| match address.port {
        Some(port) => quoted(format!("{}:{port}", address.host)),
        None => quoted(&address.host),
    };
}

impl ToToml for Secret {
    fn to_toml(&self) -> Option<String> {
        None
    }
}

impl ToToml for Rights {
    fn to_toml(&self) -> Option<String> {
        let rights = Right::NAMES.iter().map(|&(_, right)| right);
        rights.filter(|&right| self.contains(right)).collect::<Vec<_>>().to_toml()
    }
}

impl<T: ToToml> ToToml for Option<T> {
    fn to_toml(&self) -> Option<String> {
        self.as_ref()?.to_toml()
    }
}

impl<T: ToToml> ToToml for Vec<T> {
    fn to_toml(&self) -> Option<String> {
        Some(format!("[{}]", self.iter().filter_map(T::to_toml).collect::<Vec<_>>().join(", ")))
    }
}
