"""What autopilots, receivers and survey programs call the columns of a navigation log."""

from stream.files.navigation.table import Clock, Heights

_TIMES: dict[Clock | None, str] = {
    None: "time t timestamp datetime isotime seconds secs elapsedtime elapsed",
    "gps week": "tow gpstow sow gpssow timeofweek gpstimeofweek secondsofweek weekseconds gms itow",
    "gps": "gpstime gpst timegps gpsseconds",
    "utc": "utc utctime timeutc datetimeutc utcdatetime timestamputc unixtime timeunix unixtimestamp",
    "boot": "timeboot timesinceboot boottime",
}
_HEIGHTS: dict[Heights | None, str] = {
    "ellipsoid": "ellipsoidalheight ellipsoidheight heightellipsoid heightellipsoidal altellipsoid "
    "altitudeellipsoid heightaboveellipsoid ellipsheight ellheight ellht hell hae wgs84height heightwgs84",
    "sea level": "altmsl altitudemsl heightmsl hmsl msl amsl altamsl altitudeamsl altitudeabovesealevel "
    "orthometricheight orthoheight heightorthometric",
    None: "height alt altitude elevation elev gpsalt gpsaltitude gpsheight h",
}

CLOCKS = {name: clock for clock, names in _TIMES.items() for name in names.split()}
DATUMS = {name: datum for datum, names in _HEIGHTS.items() for name in names.split()}
TIME = {
    "time": list(CLOCKS),
    "date": ["date", "utcdate", "dateutc", "gpsdate"],
    "week": ["week", "gpsweek", "gwk"],
    "resets": ["resets", "resetcounter", "latlonresetcounter", "xyresetcounter", "quatresetcounter"],
}
POSITION = {
    "latitude": ["latitude", "lat", "gpslatitude", "gpslat", "latitudewgs84"],
    "longitude": ["longitude", "lon", "lng", "long", "gpslongitude", "gpslon", "gpslng", "longitudewgs84"],
    "height": list(DATUMS),
    "x": ["east", "easting", "x", "posx", "positionx", "xpos", "pe", "e"],
    "y": ["north", "northing", "y", "posy", "positiony", "ypos", "pn", "n"],
    "z": ["up", "down", "z", "posz", "positionz", "zpos", "pd", "u", "d"],
}
COMPASS_NAMES = {"east", "easting", "pe", "e"}
DOWNWARD_NAMES = {"down", "pd", "d"}
ANGLES = {
    "roll": ["roll", "rollangle", "bank"],
    "pitch": ["pitch", "pitchangle"],
    "heading": ["yaw", "yawangle", "heading", "trueheading", "hdg", "azimuth", "compassheading"],
}
QUATERNION = {"qw": ["q0"], "qx": ["q1"], "qy": ["q2"], "qz": ["q3"]}
"""Only PX4's names, since other programs' quaternions are between other frames."""
