//! Appending values to a string. For the many short pieces of a message, `core::fmt` costs several
//! times what the copying does.

use std::fmt::{self, Write};
use std::net::{IpAddr, SocketAddr};

use bytestring::ByteString;

/// A value with one spelling on the wire.
pub(crate) trait Text {
    fn append_to(&self, out: &mut String);
}

/// Appends each [`Text`] to a `&mut String`.
macro_rules! put {
    ($out:expr, $($piece:expr),+ $(,)?) => {{
        let out: &mut String = $out;
        $($crate::sip::text::Text::append_to(&$piece, out);)+
    }};
}

/// Joins some [`Text`] into one, as `format_args!` does for `Display`.
macro_rules! text {
    ($($piece:expr),+ $(,)?) => {
        $crate::sip::text::FromFn(|out: &mut String| $crate::sip::text::put!(out, $($piece),+))
    };
}

pub(crate) use {put, text};

/// What a function writes.
pub(crate) struct FromFn<F>(pub F);

impl<F: Fn(&mut String)> Text for FromFn<F> {
    fn append_to(&self, out: &mut String) {
        self.0(out);
    }
}

/// For the `Display` of a type that is [`Text`].
pub(crate) fn display(text: &impl Text, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str(&to_string(text))
}

pub(crate) fn to_string(text: impl Text) -> String {
    let mut out = String::with_capacity(32);
    text.append_to(&mut out);
    out
}

impl Text for str {
    #[inline]
    fn append_to(&self, out: &mut String) {
        out.push_str(self);
    }
}

impl<T: Text + ?Sized> Text for &T {
    fn append_to(&self, out: &mut String) {
        T::append_to(self, out);
    }
}

impl Text for fmt::Arguments<'_> {
    fn append_to(&self, out: &mut String) {
        let _ = out.write_fmt(*self);
    }
}

macro_rules! as_str {
    ($($string:ty),+) => {$(
        impl Text for $string {
            fn append_to(&self, out: &mut String) {
                str::append_to(self, out);
            }
        }
    )+};
}
as_str!(String, ByteString);

impl Text for u64 {
    #[inline(never)]
    fn append_to(&self, out: &mut String) {
        let digit = |number: u64| char::from(b'0' + (number % 10) as u8);
        match *self {
            ..10 => out.push(digit(*self)),
            10..100 => [*self / 10, *self].into_iter().for_each(|it| out.push(digit(it))),
            100..1000 => {
                [*self / 100, *self / 10, *self].into_iter().for_each(|it| out.push(digit(it)))
            }
            _ => out.push_str(itoa::Buffer::new().format(*self)),
        }
    }
}

macro_rules! as_u64 {
    ($($integer:ty),+) => {$(
        impl Text for $integer {
            fn append_to(&self, out: &mut String) {
                (*self as u64).append_to(out);
            }
        }
    )+};
}
as_u64!(u8, u16, u32, usize);

/// A number in lower-case hexadecimal, with zeros in front up to a width of at most 16.
pub(crate) struct Hex(pub u64, pub u32);

impl Text for Hex {
    fn append_to(&self, out: &mut String) {
        let Self(number, width) = *self;
        let digits = (u64::BITS - number.leading_zeros()).div_ceil(4).max(width);
        // The mask shows the compiler that each is one byte of UTF-8.
        let digit = |at: u32| b"0123456789abcdef"[(number >> (4 * at)) as usize & 0xf] & 0x7f;
        out.reserve(16);
        (0..digits).rev().for_each(|at| out.push(char::from(digit(at))));
    }
}

impl Text for IpAddr {
    fn append_to(&self, out: &mut String) {
        match self {
            Self::V4(ip) => {
                let [a, b, c, d] = ip.octets();
                put!(out, a, ".", b, ".", c, ".", d);
            }
            Self::V6(ip) => put!(out, format_args!("{ip}")),
        }
    }
}

impl Text for SocketAddr {
    fn append_to(&self, out: &mut String) {
        match self {
            Self::V4(_) => put!(out, self.ip(), ":", self.port()),
            Self::V6(address) => put!(out, format_args!("{address}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn values_are_spelt_as_std_spells_them(address: SocketAddr, bits: u64, shift in 0..64u32) {
            let (ip, number) = (address.ip(), bits >> shift);
            prop_assert_eq!(
                to_string(text!(address, " ", ip, " ", number, " ", Hex(number, 1), Hex(number, 16))),
                format!("{address} {ip} {number} {number:x}{number:016x}")
            );
        }
    }
}
