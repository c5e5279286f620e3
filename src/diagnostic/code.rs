//! The stable codes of diagnostics. `docs/reference/diagnostics.md` explains each one.

use std::fmt;

use super::Severity;

macro_rules! codes {
    ($($name:ident = $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Code { $($name,)* }

        impl Code {
            pub const ALL: &[Code] = &[$(Code::$name,)*];

            pub fn as_str(self) -> &'static str {
                match self { $(Code::$name => $text,)* }
            }
        }
    };
}

codes! {
    Syntax = "E001",
    MissingSemicolon = "E002",
    ForeignOperator = "E003",
    SingleEquals = "E004",
    ForeignCharacter = "E005",
    Unclosed = "E006",
    Limit = "E007",

    UnknownName = "E101",
    DuplicateName = "E102",
    Cycle = "E103",
    WrongKind = "E104",
    PlaceAsNumber = "E105",
    BadIndex = "E106",
    Misplaced = "E107",
    Unreadable = "E108",
    ImportCycle = "E109",

    Type = "E201",
    NotConstant = "E202",
    Arguments = "E203",
    UnnamedArguments = "E204",
    OutOfRange = "E205",
    Units = "E206",
    Data = "E207",
    Token = "E208",

    Timing = "E301",
    Clause = "E302",
    Measure = "E303",
    NoHorizon = "E304",

    BadValue = "E401",
    BadTokens = "E402",
    ImmediateLoop = "E403",
    NoWeight = "E404",
    NoLongRun = "E405",
    Breach = "E406",

    Unmet = "E501",
    Undecided = "E502",
    Changed = "E503",

    Malformed = "E601",
    Inexpressible = "E602",
    Ambiguous = "E603",

    CutNormal = "W001",
    Unused = "W002",
    NeverFires = "W003",
    IdleMemory = "W004",
    Tie = "W005",
    ManyClocks = "W006",
    BoundedFit = "W007",
    Unnormalised = "W008",
    Placeholder = "W009",
    Interpreted = "W010",
    DoubtfulData = "W011",
    OneServer = "W012",
    OnlyVanishing = "W013",
    ScaleForSpeed = "W014",
}

impl Code {
    /// The code's section of the manual, starting with the code and its title.
    pub fn explanation(self) -> &'static str {
        let mut sections = include_str!("../../docs/reference/diagnostics.md").split("\n## ");
        sections.find(|section| section.starts_with(self.as_str())).unwrap_or_default()
    }

    pub fn severity(self) -> Severity {
        if self.as_str().starts_with('W') { Severity::Warning } else { Severity::Error }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
