//! Where a base router stands.

const UNITS_PER_DEGREE: f64 = 65_536.0;
const EARTH_RADIUS_M: f64 = 6_367_000.0;

/// The Location object. The lowest value of each field means "unknown".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location {
    /// North, in 1/65536 degree.
    pub(super) latitude: i32,
    /// East, in 1/65536 degree.
    pub(super) longitude: i32,
    above_sea_m: i16,
    above_ground_m: i16,
}

impl Location {
    /// Nothing is known.
    pub const UNKNOWN: Self =
        Self { latitude: i32::MIN, longitude: i32::MIN, above_sea_m: i16::MIN, above_ground_m: i16::MIN };

    /// A place in degrees north and east, unless that is off the globe.
    pub fn at(latitude: f64, longitude: f64) -> Option<Self> {
        let units = |degrees: f64| (degrees * UNITS_PER_DEGREE).round() as i32;
        Position::new(latitude, longitude)?;
        Some(Self { latitude: units(latitude), longitude: units(longitude), ..Self::UNKNOWN })
    }

    /// The same place, at these heights in metres above sea level and above the ground.
    pub fn with_heights(self, above_sea: Option<i16>, above_ground: Option<i16>) -> Self {
        Self {
            above_sea_m: above_sea.unwrap_or(i16::MIN),
            above_ground_m: above_ground.unwrap_or(i16::MIN),
            ..self
        }
    }

    pub(super) fn read(value: &[u8]) -> Option<Self> {
        let (latitude, rest) = value.split_first_chunk()?;
        let (longitude, heights) = rest.split_first_chunk()?;
        Some(Self {
            latitude: i32::from_be_bytes(*latitude),
            longitude: i32::from_be_bytes(*longitude),
            above_sea_m: i16::from_be_bytes(*heights.first_chunk()?),
            above_ground_m: i16::from_be_bytes(*heights.last_chunk()?),
        })
    }

    pub(super) fn to_vec(self) -> Vec<u8> {
        let angles = [self.latitude, self.longitude].map(i32::to_be_bytes);
        let heights = [self.above_sea_m, self.above_ground_m].map(i16::to_be_bytes);
        [angles.as_flattened(), heights.as_flattened()].concat()
    }

    /// `None` if either angle is unknown, or otherwise off the globe.
    pub(super) fn position(self) -> Option<Position> {
        Position::new(
            f64::from(self.latitude) / UNITS_PER_DEGREE,
            f64::from(self.longitude) / UNITS_PER_DEGREE,
        )
    }
}

/// A point on the globe, in radians.
#[derive(Clone, Copy)]
pub(super) struct Position {
    latitude: f64,
    longitude: f64,
}

impl Position {
    fn new(north_degrees: f64, east_degrees: f64) -> Option<Self> {
        (north_degrees.abs() <= 90.0 && east_degrees.abs() <= 180.0)
            .then(|| Self { latitude: north_degrees.to_radians(), longitude: east_degrees.to_radians() })
    }

    /// The straight chord, as the standard has it, and not the arc.
    pub(super) fn metres_to(self, other: Self) -> f64 {
        let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
        let north = haversine(other.latitude - self.latitude);
        let east = self.latitude.cos() * other.latitude.cos() * haversine(other.longitude - self.longitude);
        2.0 * EARTH_RADIUS_M * (north + east).sqrt()
    }
}
