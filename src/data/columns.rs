//! The headings that a model names, by what their columns hold.

/// With none, the file must have one column.
#[derive(Clone, Copy, Debug, Default)]
pub struct Columns<'a> {
    pub time: Option<&'a str>,
    /// The ends of an interval within which a life ended.
    pub from: Option<&'a str>,
    pub to: Option<&'a str>,
    /// Dates.
    pub start: Option<&'a str>,
    pub end: Option<&'a str>,
    /// Marks, of the lives that had not ended or of those that had.
    pub censored: Option<&'a str>,
    pub failed: Option<&'a str>,
    pub count: Option<&'a str>,
    pub entered: Option<&'a str>,
}

impl<'a> Columns<'a> {
    /// The one by which the row of headings is found.
    pub fn first(&self) -> Option<&'a str> {
        self.time.or(self.from).or(self.start)
    }

    pub(super) fn named(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let Self { time, from, to, start, end, censored, failed, count, entered } = *self;
        [time, from, to, start, end, censored, failed, count, entered].into_iter().flatten()
    }

    /// Why they do not go together.
    pub fn conflict(&self) -> Option<&'static str> {
        if self.from.is_some() != self.to.is_some() {
            Some("an interval needs both `from` and `to`")
        } else if self.start.is_some() != self.end.is_some() {
            Some("a duration between dates needs both `start` and `end`")
        } else {
            ([self.time, self.from, self.start].iter().flatten().count() > 1).then_some(
                "the durations come from one column, from an interval or from two dates, and not from several",
            )
        }
    }
}
