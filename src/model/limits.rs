use super::Refusal;

/// Declares each limit once: its field, its default, and what it counts.
macro_rules! limits {
    ($($field:ident = $default:expr, $flag:literal, $what:literal;)*) => {
        /// The most that a daemon takes. Past a limit, a call is refused with the limit's name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[cfg_attr(feature = "daemon", derive(clap::Args), command(next_help_heading = "Limits"))]
        #[non_exhaustive]
        pub struct Limits {
            $(
                #[doc = concat!("The most ", $what, ".")]
                #[cfg_attr(
                    feature = "daemon",
                    arg(long = $flag, value_name = "N", default_value_t = $default, help = concat!("The most ", $what))
                )]
                pub $field: usize,
            )*
        }

        impl Default for Limits {
            fn default() -> Self {
                Self { $($field: $default),* }
            }
        }

        #[allow(dead_code, reason = "the engine and the transport enforce some limits themselves")]
        impl Limits {
            pub(crate) const NONE: Self = Self { $($field: usize::MAX),* };

            $(
                /// Refuses a count that is past this limit.
                pub(crate) fn $field(&self, count: usize) -> Result<(), Refusal> {
                    let refusal = || Refusal::Limit { limit: $flag.into(), what: $what.into(), max: self.$field };
                    if count > self.$field { Err(refusal()) } else { Ok(()) }
                }
            )*
        }
    };
}

limits! {
    message_bytes = 16 << 20, "max-message-bytes", "bytes in a message";
    batch_bytes = 1 << 30, "max-batch-bytes", "bytes in a batch or a backup";
    batch_edits = 4_000_000, "max-batch-edits", "edits in a batch";
    batch_seconds = 120, "max-batch-seconds", "seconds of work on a batch, for each 5,000 labels that it may concern";
    frame_seconds = 30, "max-frame-seconds", "seconds of work on one frame of a screen, or on one reading of a device's tiles";
    features = 5_000_000, "max-features", "features in a session";
    repeats = 2_000_000, "max-repeats", "labels along the lines of a session, shown or hidden";
    obstacles = 100_000, "max-obstacles", "obstacles in a session";
    obstacle_bytes = 1 << 30, "max-obstacle-bytes", "bytes in a session's obstacles, at 16 a vertex";
    sessions = 100_000, "max-sessions", "sessions on a daemon";
    screens = 100_000, "max-screens", "screens on a daemon";
    reader_screens = 1000, "max-reader-screens", "screens that one read-only token has open on a daemon";
    screen_features = 1000, "max-screen-features", "features of a screen's own";
    screen_obstacles = 1000, "max-screen-obstacles", "obstacles of a screen's own";
    screen_obstacle_bytes = 4 << 20, "max-screen-obstacle-bytes", "bytes in a screen's obstacles, at 16 a vertex";
    watchers = 100_000, "max-watchers", "watchers on a daemon";
    tiles = 1024, "max-tiles", "tiles of one source that a device asks for in a call";
    device_bytes = 256 << 20, "max-device-bytes", "bytes that the daemon keeps for what one call of a device has of a source";
    streams = 100_000, "max-streams", "open Stream, Query, backup and restore calls on a daemon";
    optimizers = 4, "max-optimizers", "Optimize calls at a time";
    id_bytes = 256, "max-id-bytes", "bytes in an id";
    text_bytes = 4096, "max-text-bytes", "bytes in a text";
    properties = 512, "max-properties", "properties of a feature";
    property_bytes = 64 << 10, "max-property-bytes", "bytes in a feature's properties";
    json_depth = 64, "max-json-depth", "levels of nesting in a JSON property";
    positions = 64, "max-positions", "positions in a list";
    anchors = 256, "max-anchors", "anchors of a feature";
    vertices = 100_000, "max-vertices", "vertices of a line, an area or an obstacle";
    zoom_levels = 23, "max-zoom-levels", "zoom levels in a session";
}
