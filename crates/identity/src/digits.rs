//! Identities that are strings of digits. Leading zeros count.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::text::serde_as_text;
use crate::{Error, tbcd};

/// Up to 16 digits held inline, so that identities are `Copy`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Digits {
    ascii: [u8; 16],
    len: u8,
}

impl Digits {
    fn parse(text: &str, lengths: RangeInclusive<usize>) -> Option<Self> {
        if !lengths.contains(&text.len()) || !text.bytes().all(|b| b.is_ascii_digit()) {
            return None;
        }
        let mut ascii = [0; 16];
        ascii.get_mut(..text.len())?.copy_from_slice(text.as_bytes());
        Some(Self { ascii, len: text.len() as u8 })
    }

    fn as_str(&self) -> &str {
        str::from_utf8(&self.ascii[..usize::from(self.len)]).unwrap_or_default()
    }
}

macro_rules! digit_string {
    ($(#[$doc:meta])* $name:ident, $kind:literal, $lengths:expr, $rule:literal, $lead:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(Digits);

        impl $name {
            pub fn as_str(&self) -> &str {
                self.0.as_str()
            }

            pub fn from_tbcd(bytes: &[u8]) -> Result<Self, Error> {
                tbcd::decode(bytes).parse()
            }

            pub fn to_tbcd(&self) -> Vec<u8> {
                tbcd::encode(self.as_str())
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                let digits = text.strip_prefix($lead).unwrap_or(text);
                Digits::parse(digits, $lengths).map(Self).ok_or_else(|| Error::text($kind, $rule, text))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }

        serde_as_text!($name);
    };
}

digit_string!(
    /// International Mobile Subscriber Identity (TS 23.003 §2.2).
    Imsi, "an IMSI", 6..=15, "6 to 15 digits", ""
);
digit_string!(
    /// The first digits of an IMSI. The empty prefix matches every IMSI.
    ImsiPrefix, "an IMSI prefix", 0..=15, "at most 15 digits", ""
);
digit_string!(
    /// A phone number in international form (TS 23.003 §3.3). A leading `+` is read and dropped.
    Msisdn, "an MSISDN", 1..=15, "1 to 15 digits", "+"
);
digit_string!(
    /// An IMEI, with or without its check digit, or an IMEISV (TS 23.003 §6.2).
    Imei, "an IMEI", 14..=16, "14 to 16 digits", ""
);

impl Imsi {
    /// For spreading subscribers over servers. It loses the leading zeros.
    pub fn as_number(&self) -> u64 {
        self.as_str().parse().unwrap_or_default()
    }

    /// True for what a spreadsheet leaves of an IMSI of network 001: no country code starts with 1 (ITU-T E.212).
    pub fn has_lost_its_zeros(&self) -> bool {
        self.as_str().starts_with('1') && self.as_str().len() < 15
    }
}

impl ImsiPrefix {
    pub fn matches(&self, imsi: Imsi) -> bool {
        imsi.as_str().starts_with(self.as_str())
    }
}
