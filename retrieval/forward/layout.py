"""The arrays that the forward model's kernels work on, and how they are laid out."""

from typing import NamedTuple

from l2db.retrieval.kernels.jit import link
from l2db.retrieval.kernels.lanes import WIDTH, empty, padded, zeros
from l2db.retrieval.kernels.signatures import Booleans, Doubles, Floats3D, Floats4D, Matrix, Vector

OPAQUE = 1e-10  # transmittances stop here, short of the slow denormal range
MOST_LEVELS = 112

# Planes of a profile. The first three also number the absorbers: mixed gases, water vapour, ozone.
TEMPERATURE, HUMIDITY, OZONE, LIQUID = range(4)
ABSORBERS = 3

# Scalars of a scene; the Jacobian has rows for the first five.
SKIN, SURFACE_PRESSURE, CLOUD_AMOUNT, CLOUD_PRESSURE, SUN_REFLECTANCE, SECANT, SUN_COSINE = range(7)

# Rows of a scene's values by channel. Reflectivity is REFLECTIVITY + NON_SPECULAR * surface-to-space transmittance.
# FILL is the share of the beam that precipitation fills. The Jacobian has rows for the first four.
EMISSIVITY, REFLECTIVITY, NON_SPECULAR, FILL, CHANNEL_SECANT = range(5)

# Planes of the vertical optical depths of precipitation. Scattering is scaled by 1 - asymmetry.
ABSORPTION, SCATTERING = range(2)

# Rows of what the downward sweep keeps of each layer for the adjoint. The first three hold at the layer's top.
TO_SPACE, UPWELLING, FROM_ABOVE, GAS_DEPTH, DEPTH, TRANSMITTANCE, SOURCE, LAYER_ROWS = range(8)
OF_DEPTH, OF_SOURCE = range(2)

# Rows of what is kept of each layer in precipitation: on the way up, on the way down, and by the adjoint.
DIRECT_TRANSMITTANCE, DIFFUSE_TRANSMITTANCE, UNSCATTERED, SHEET, EMITTED, REFLECTANCE = range(6)
DIRECT_TO_SPACE, DIRECT_FROM_ABOVE, DIFFUSE_FROM_ABOVE = range(6, 9)
BY_EMITTED, BY_REFLECTANCE, BY_DEPTH, BY_SCATTERING, BY_SOURCE, SCATTERING_ROWS = range(9, 15)


class Spectroscopy(NamedTuple):
    """A set of channels, in blocks of 16. Radiances are in units of c1 * wavenumber**3, to stay within float32."""

    channels: int
    absorbers: int  # ozone is left out if no channel feels it
    pressure: Doubles  # (level,) hPa
    log_pressure: Doubles
    reference: Matrix  # (absorber, layer): the profile that predictors are relative to
    overlying_weight: Vector  # (layer,)
    overlying_reference: Matrix  # (absorber, layer)
    has_ozone: Booleans  # (block,)
    coefficients: Floats4D  # (block, layer, predictor, lane)
    planck_temperature: Vector  # (channel,) c2 * wavenumber, K
    band_offset: Vector
    band_slope: Vector
    cosmic: Vector
    infrared: Vector  # 1 or 0
    sunlight: Vector  # radiance of a white surface under an overhead sun
    liquid: Matrix  # (3, channel): ln(m2/kg) as a quadratic in degrees Celsius
    secant_exponents: Vector  # (predictor,)
    sea_exponents: Matrix  # (term, 3): of secant, temperature and wind
    sea: Floats3D  # (3, term, channel): emissivity and the two terms of rough reflection


class Scene(NamedTuple):
    profile: Matrix  # (plane, level): K, kg/kg, ppmv; liquid is by layer, kg/m2
    scalars: Vector
    by_channel: Matrix
    precipitation: Floats3D  # (plane, layer, channel); read only where FILL is not 0


class Radiances(NamedTuple):
    """What the model gives for one scene, by channel."""

    brightness_temperature: Vector
    radiance: Vector
    kelvin_per_radiance: Vector
    contrast: Vector  # of the radiance in precipitation, over that beside it


class Slopes(NamedTuple):
    """Their Jacobians, in K per K, per ln(amount), per kg/m2 and per hPa."""

    profile: Floats3D  # (plane, level, channel)
    scalar: Matrix  # (scalar, channel)
    surface: Matrix  # (4, channel)
    precipitation: Floats3D  # (plane, layer, channel); written only where FILL is not 0


class Layers(NamedTuple):
    mean: Matrix  # (absorber, layer)
    per_mean: Matrix  # its reciprocal
    per_overlying: Matrix  # the reciprocal of its weighted sum from the top
    of_secant: Vector  # (predictor,): its power of the secant
    predictors: Vector  # MOST_LEVELS layers of each in turn


class Scratch(NamedTuple):
    layers: Layers
    sweep: Floats4D  # (block, layer, LAYER_ROWS, lane)
    scattering: Floats4D  # (block, layer, SCATTERING_ROWS, lane)
    by_layer: Floats3D  # (layer, OF_DEPTH or OF_SOURCE, lane): one block's derivatives by them


def workspace(model: Spectroscopy) -> tuple[Scene, Scratch, Radiances, Slopes]:
    link()
    levels, channels = len(model.pressure), model.channels
    blocks, predictors = padded(channels) // WIDTH, model.coefficients.shape[2]
    scene = Scene(
        zeros(4, levels), zeros(SUN_COSINE + 1), zeros(CHANNEL_SECANT + 1, channels), zeros(2, levels, channels)
    )
    mean, per_mean, per_overlying = zeros(3, ABSORBERS, levels)
    scratch = Scratch(
        Layers(mean, per_mean, per_overlying, zeros(predictors), zeros(predictors * MOST_LEVELS)),
        empty(blocks, levels, LAYER_ROWS, WIDTH),
        empty(blocks, levels, SCATTERING_ROWS, WIDTH),
        zeros(levels, 2, WIDTH),
    )
    slopes = Slopes(
        zeros(4, levels, channels),
        zeros(SUN_REFLECTANCE + 1, channels),
        zeros(FILL + 1, channels),
        zeros(2, levels, channels),
    )
    return scene, scratch, Radiances(*zeros(4, channels)), slopes
