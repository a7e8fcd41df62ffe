//! What is decided at the start of a frame, for all of its steps to follow.

/// What a frame has to do.
#[derive(Clone, Copy, Default)]
pub(super) struct Plan {
    /// Whether the screen's settings or its ruler have changed, so that every site is made again.
    pub is_restyled: bool,
    /// Whether every label is projected again.
    pub is_projected: bool,
    /// Whether hidden features get a try in every source. On a still screen they also do in a source that has changed.
    pub is_review: bool,
    /// Whether the camera has stood for long enough that there is time for all points.
    pub is_thorough: bool,
    /// Whether the screen shows no label so far.
    pub is_blank: bool,
}
