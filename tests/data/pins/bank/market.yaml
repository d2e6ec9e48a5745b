# Synthetic, seed 0.
valuation_date: 2026-12-18
reference_currency: EUR
currencies:
  EUR:
    curve: {1Y: 0.03535, 2Y: 0.03480, 5Y: 0.03367, 10Y: 0.03280, 20Y: 0.03236, 30Y: 0.03230, 50Y: 0.03229}
    rate: {reversion: 0.0707, vol: 0.01056}
  USD:
    curve: {1Y: 0.01477, 2Y: 0.01562, 5Y: 0.01734, 10Y: 0.01867, 20Y: 0.01934, 30Y: 0.01943, 50Y: 0.01944}
    rate: {reversion: 0.0665, vol: 0.00872}
    fx: {spot: 0.92, vol: 0.1261}
  GBP:
    curve: {1Y: 0.00402, 2Y: 0.00537, 5Y: 0.00810, 10Y: 0.01021, 20Y: 0.01127, 30Y: 0.01141, 50Y: 0.01143}
    rate: {reversion: 0.0301, vol: 0.01029}
    fx: {spot: 1.17, vol: 0.0720}
bank:
  spread: {initial: 0.008, reversion: 0.4, mean: 0.01, vol: 0.04}
clients:
  C001: {intensity: {initial: 0.00371, reversion: 0.545, mean: 0.00502, vol: 0.0211}, recovery: 0.4}
  C002: {intensity: {initial: 0.01502, reversion: 0.211, mean: 0.01601, vol: 0.0281}, recovery: 0.4}
  C003: {intensity: {initial: 0.00842, reversion: 0.446, mean: 0.00753, vol: 0.0234}, recovery: 0.4}
  C004: {intensity: {initial: 0.00987, reversion: 0.474, mean: 0.00713, vol: 0.0268}, recovery: 0.4}
  C005: {intensity: {initial: 0.00539, reversion: 0.254, mean: 0.00592, vol: 0.0254}, recovery: 0.4}
  C006: {intensity: {initial: 0.01183, reversion: 0.394, mean: 0.01395, vol: 0.0425}, recovery: 0.4}
  C007: {intensity: {initial: 0.01841, reversion: 0.429, mean: 0.02077, vol: 0.0372}, recovery: 0.4}
  C008: {intensity: {initial: 0.02679, reversion: 0.357, mean: 0.03078, vol: 0.0632}, recovery: 0.4}
  C009: {intensity: {initial: 0.03658, reversion: 0.234, mean: 0.03330, vol: 0.0638}, recovery: 0.4}
  C010: {intensity: {initial: 0.01220, reversion: 0.551, mean: 0.01541, vol: 0.0261}, recovery: 0.4}
  C011: {intensity: {initial: 0.00351, reversion: 0.380, mean: 0.00487, vol: 0.0240}, recovery: 0.4}
  C012: {intensity: {initial: 0.00336, reversion: 0.362, mean: 0.00524, vol: 0.0171}, recovery: 0.4}
  C013: {intensity: {initial: 0.04315, reversion: 0.319, mean: 0.04055, vol: 0.0646}, recovery: 0.4}
  C014: {intensity: {initial: 0.04921, reversion: 0.346, mean: 0.03636, vol: 0.0418}, recovery: 0.4}
  C015: {intensity: {initial: 0.01670, reversion: 0.376, mean: 0.01245, vol: 0.0415}, recovery: 0.4}
  C016: {intensity: {initial: 0.05998, reversion: 0.580, mean: 0.04296, vol: 0.0586}, recovery: 0.4}
  C017: {intensity: {initial: 0.01239, reversion: 0.412, mean: 0.01242, vol: 0.0381}, recovery: 0.4}
  C018: {intensity: {initial: 0.01094, reversion: 0.484, mean: 0.00921, vol: 0.0353}, recovery: 0.4}
  C019: {intensity: {initial: 0.02133, reversion: 0.571, mean: 0.01802, vol: 0.0502}, recovery: 0.4}
  C020: {intensity: {initial: 0.01267, reversion: 0.592, mean: 0.00981, vol: 0.0369}, recovery: 0.4}
  C021: {intensity: {initial: 0.01970, reversion: 0.556, mean: 0.01429, vol: 0.0416}, recovery: 0.4}
  C022: {intensity: {initial: 0.00369, reversion: 0.521, mean: 0.00469, vol: 0.0251}, recovery: 0.4}
  C023: {intensity: {initial: 0.01103, reversion: 0.377, mean: 0.01070, vol: 0.0380}, recovery: 0.4}
  C024: {intensity: {initial: 0.00864, reversion: 0.446, mean: 0.00728, vol: 0.0175}, recovery: 0.4}
  C025: {intensity: {initial: 0.00489, reversion: 0.503, mean: 0.00799, vol: 0.0261}, recovery: 0.4}
  C026: {intensity: {initial: 0.01274, reversion: 0.537, mean: 0.01951, vol: 0.0296}, recovery: 0.4}
  C027: {intensity: {initial: 0.02045, reversion: 0.586, mean: 0.02166, vol: 0.0443}, recovery: 0.4}
  C028: {intensity: {initial: 0.01004, reversion: 0.555, mean: 0.01265, vol: 0.0271}, recovery: 0.4}
  C029: {intensity: {initial: 0.00474, reversion: 0.422, mean: 0.00443, vol: 0.0230}, recovery: 0.4}
  C030: {intensity: {initial: 0.00480, reversion: 0.365, mean: 0.00578, vol: 0.0264}, recovery: 0.4}
  C031: {intensity: {initial: 0.01625, reversion: 0.348, mean: 0.01188, vol: 0.0326}, recovery: 0.4}
  C032: {intensity: {initial: 0.00293, reversion: 0.258, mean: 0.00229, vol: 0.0131}, recovery: 0.4}
  C033: {intensity: {initial: 0.00987, reversion: 0.529, mean: 0.01556, vol: 0.0343}, recovery: 0.4}
  C034: {intensity: {initial: 0.00193, reversion: 0.346, mean: 0.00317, vol: 0.0121}, recovery: 0.4}
  C035: {intensity: {initial: 0.00803, reversion: 0.481, mean: 0.00980, vol: 0.0366}, recovery: 0.4}
  C036: {intensity: {initial: 0.01538, reversion: 0.224, mean: 0.01190, vol: 0.0293}, recovery: 0.4}
  C037: {intensity: {initial: 0.00519, reversion: 0.591, mean: 0.00523, vol: 0.0246}, recovery: 0.4}
  C038: {intensity: {initial: 0.00676, reversion: 0.545, mean: 0.00828, vol: 0.0326}, recovery: 0.4}
  C039: {intensity: {initial: 0.01116, reversion: 0.598, mean: 0.01275, vol: 0.0290}, recovery: 0.4}
  C040: {intensity: {initial: 0.03302, reversion: 0.525, mean: 0.02532, vol: 0.0510}, recovery: 0.4}
  C041: {intensity: {initial: 0.02471, reversion: 0.499, mean: 0.01843, vol: 0.0482}, recovery: 0.4}
  C042: {intensity: {initial: 0.00221, reversion: 0.468, mean: 0.00310, vol: 0.0183}, recovery: 0.4}
  C043: {intensity: {initial: 0.01689, reversion: 0.564, mean: 0.01843, vol: 0.0409}, recovery: 0.4}
  C044: {intensity: {initial: 0.00649, reversion: 0.410, mean: 0.00860, vol: 0.0273}, recovery: 0.4}
  C045: {intensity: {initial: 0.00426, reversion: 0.429, mean: 0.00308, vol: 0.0112}, recovery: 0.4}
  C046: {intensity: {initial: 0.01361, reversion: 0.436, mean: 0.00984, vol: 0.0256}, recovery: 0.4}
  C047: {intensity: {initial: 0.00981, reversion: 0.278, mean: 0.00862, vol: 0.0282}, recovery: 0.4}
  C048: {intensity: {initial: 0.00534, reversion: 0.229, mean: 0.00390, vol: 0.0181}, recovery: 0.4}
  C049: {intensity: {initial: 0.06301, reversion: 0.355, mean: 0.08494, vol: 0.0616}, recovery: 0.4}
  C050: {intensity: {initial: 0.00578, reversion: 0.358, mean: 0.00862, vol: 0.0332}, recovery: 0.4}
  C051: {intensity: {initial: 0.00920, reversion: 0.506, mean: 0.00692, vol: 0.0303}, recovery: 0.4}
  C052: {intensity: {initial: 0.00787, reversion: 0.228, mean: 0.01194, vol: 0.0389}, recovery: 0.4}
  C053: {intensity: {initial: 0.01134, reversion: 0.265, mean: 0.01137, vol: 0.0343}, recovery: 0.4}
  C054: {intensity: {initial: 0.00988, reversion: 0.384, mean: 0.00846, vol: 0.0268}, recovery: 0.4}
  C055: {intensity: {initial: 0.00581, reversion: 0.432, mean: 0.00862, vol: 0.0219}, recovery: 0.4}
  C056: {intensity: {initial: 0.02763, reversion: 0.595, mean: 0.02788, vol: 0.0389}, recovery: 0.4}
  C057: {intensity: {initial: 0.00432, reversion: 0.393, mean: 0.00348, vol: 0.0204}, recovery: 0.4}
  C058: {intensity: {initial: 0.03344, reversion: 0.565, mean: 0.02975, vol: 0.0365}, recovery: 0.4}
  C059: {intensity: {initial: 0.03726, reversion: 0.330, mean: 0.04116, vol: 0.0769}, recovery: 0.4}
  C060: {intensity: {initial: 0.00945, reversion: 0.369, mean: 0.00956, vol: 0.0350}, recovery: 0.4}
  C061: {intensity: {initial: 0.02953, reversion: 0.516, mean: 0.02531, vol: 0.0547}, recovery: 0.4}
  C062: {intensity: {initial: 0.00930, reversion: 0.290, mean: 0.00752, vol: 0.0230}, recovery: 0.4}
  C063: {intensity: {initial: 0.00757, reversion: 0.245, mean: 0.00733, vol: 0.0234}, recovery: 0.4}
  C064: {intensity: {initial: 0.01429, reversion: 0.541, mean: 0.01195, vol: 0.0246}, recovery: 0.4}
  C065: {intensity: {initial: 0.00560, reversion: 0.593, mean: 0.00445, vol: 0.0235}, recovery: 0.4}
  C066: {intensity: {initial: 0.00961, reversion: 0.590, mean: 0.00694, vol: 0.0242}, recovery: 0.4}
  C067: {intensity: {initial: 0.01637, reversion: 0.390, mean: 0.01230, vol: 0.0394}, recovery: 0.4}
  C068: {intensity: {initial: 0.01375, reversion: 0.507, mean: 0.01646, vol: 0.0388}, recovery: 0.4}
  C069: {intensity: {initial: 0.00140, reversion: 0.229, mean: 0.00154, vol: 0.0112}, recovery: 0.4}
  C070: {intensity: {initial: 0.00720, reversion: 0.435, mean: 0.00767, vol: 0.0194}, recovery: 0.4}
  C071: {intensity: {initial: 0.02155, reversion: 0.530, mean: 0.01878, vol: 0.0495}, recovery: 0.4}
  C072: {intensity: {initial: 0.00619, reversion: 0.485, mean: 0.00978, vol: 0.0299}, recovery: 0.4}
  C073: {intensity: {initial: 0.02858, reversion: 0.525, mean: 0.02786, vol: 0.0633}, recovery: 0.4}
  C074: {intensity: {initial: 0.00215, reversion: 0.357, mean: 0.00292, vol: 0.0181}, recovery: 0.4}
  C075: {intensity: {initial: 0.01159, reversion: 0.251, mean: 0.01083, vol: 0.0344}, recovery: 0.4}
  C076: {intensity: {initial: 0.00751, reversion: 0.545, mean: 0.00998, vol: 0.0301}, recovery: 0.4}
  C077: {intensity: {initial: 0.03256, reversion: 0.234, mean: 0.02468, vol: 0.0511}, recovery: 0.4}
  C078: {intensity: {initial: 0.00467, reversion: 0.470, mean: 0.00630, vol: 0.0211}, recovery: 0.4}
  C079: {intensity: {initial: 0.00752, reversion: 0.280, mean: 0.00555, vol: 0.0218}, recovery: 0.4}
  C080: {intensity: {initial: 0.01175, reversion: 0.553, mean: 0.01608, vol: 0.0434}, recovery: 0.4}
  C081: {intensity: {initial: 0.01147, reversion: 0.423, mean: 0.01474, vol: 0.0245}, recovery: 0.4}
  C082: {intensity: {initial: 0.01810, reversion: 0.458, mean: 0.01542, vol: 0.0385}, recovery: 0.4}
  C083: {intensity: {initial: 0.02199, reversion: 0.430, mean: 0.02759, vol: 0.0450}, recovery: 0.4}
  C084: {intensity: {initial: 0.04474, reversion: 0.261, mean: 0.03341, vol: 0.0560}, recovery: 0.4}
  C085: {intensity: {initial: 0.00744, reversion: 0.325, mean: 0.01050, vol: 0.0337}, recovery: 0.4}
  C086: {intensity: {initial: 0.01620, reversion: 0.296, mean: 0.01855, vol: 0.0474}, recovery: 0.4}
  C087: {intensity: {initial: 0.00636, reversion: 0.302, mean: 0.00648, vol: 0.0172}, recovery: 0.4}
  C088: {intensity: {initial: 0.01488, reversion: 0.276, mean: 0.01399, vol: 0.0444}, recovery: 0.4}
  C089: {intensity: {initial: 0.04675, reversion: 0.358, mean: 0.04861, vol: 0.0533}, recovery: 0.4}
  C090: {intensity: {initial: 0.00679, reversion: 0.490, mean: 0.00609, vol: 0.0168}, recovery: 0.4}
  C091: {intensity: {initial: 0.02151, reversion: 0.371, mean: 0.02117, vol: 0.0302}, recovery: 0.4}
  C092: {intensity: {initial: 0.04238, reversion: 0.265, mean: 0.03125, vol: 0.0625}, recovery: 0.4}
  C093: {intensity: {initial: 0.01812, reversion: 0.387, mean: 0.01985, vol: 0.0491}, recovery: 0.4}
  C094: {intensity: {initial: 0.00541, reversion: 0.503, mean: 0.00426, vol: 0.0212}, recovery: 0.4}
  C095: {intensity: {initial: 0.01074, reversion: 0.272, mean: 0.00853, vol: 0.0309}, recovery: 0.4}
  C096: {intensity: {initial: 0.01460, reversion: 0.359, mean: 0.01552, vol: 0.0294}, recovery: 0.4}
  C097: {intensity: {initial: 0.00540, reversion: 0.202, mean: 0.00799, vol: 0.0231}, recovery: 0.4}
  C098: {intensity: {initial: 0.00452, reversion: 0.532, mean: 0.00557, vol: 0.0173}, recovery: 0.4}
  C099: {intensity: {initial: 0.02468, reversion: 0.487, mean: 0.01805, vol: 0.0506}, recovery: 0.4}
  C100: {intensity: {initial: 0.03168, reversion: 0.535, mean: 0.02285, vol: 0.0514}, recovery: 0.4}
  C101: {intensity: {initial: 0.01482, reversion: 0.343, mean: 0.01341, vol: 0.0342}, recovery: 0.4}
  C102: {intensity: {initial: 0.00184, reversion: 0.268, mean: 0.00150, vol: 0.0118}, recovery: 0.4}
  C103: {intensity: {initial: 0.02340, reversion: 0.504, mean: 0.02057, vol: 0.0315}, recovery: 0.4}
  C104: {intensity: {initial: 0.03653, reversion: 0.434, mean: 0.03162, vol: 0.0590}, recovery: 0.4}
  C105: {intensity: {initial: 0.00912, reversion: 0.315, mean: 0.00940, vol: 0.0234}, recovery: 0.4}
  C106: {intensity: {initial: 0.00720, reversion: 0.278, mean: 0.00623, vol: 0.0296}, recovery: 0.4}
  C107: {intensity: {initial: 0.01801, reversion: 0.536, mean: 0.01757, vol: 0.0381}, recovery: 0.4}
  C108: {intensity: {initial: 0.02504, reversion: 0.262, mean: 0.03104, vol: 0.0578}, recovery: 0.4}
  C109: {intensity: {initial: 0.02878, reversion: 0.348, mean: 0.02520, vol: 0.0482}, recovery: 0.4}
  C110: {intensity: {initial: 0.03976, reversion: 0.355, mean: 0.02947, vol: 0.0394}, recovery: 0.4}
  C111: {intensity: {initial: 0.01559, reversion: 0.219, mean: 0.01185, vol: 0.0257}, recovery: 0.4}
  C112: {intensity: {initial: 0.01376, reversion: 0.443, mean: 0.01118, vol: 0.0248}, recovery: 0.4}
  C113: {intensity: {initial: 0.02740, reversion: 0.526, mean: 0.02727, vol: 0.0395}, recovery: 0.4}
  C114: {intensity: {initial: 0.00322, reversion: 0.277, mean: 0.00309, vol: 0.0118}, recovery: 0.4}
  C115: {intensity: {initial: 0.01903, reversion: 0.359, mean: 0.01514, vol: 0.0311}, recovery: 0.4}
  C116: {intensity: {initial: 0.00838, reversion: 0.431, mean: 0.00943, vol: 0.0286}, recovery: 0.4}
  C117: {intensity: {initial: 0.03850, reversion: 0.470, mean: 0.03469, vol: 0.0560}, recovery: 0.4}
  C118: {intensity: {initial: 0.01105, reversion: 0.437, mean: 0.01005, vol: 0.0262}, recovery: 0.4}
  C119: {intensity: {initial: 0.01720, reversion: 0.445, mean: 0.01660, vol: 0.0399}, recovery: 0.4}
  C120: {intensity: {initial: 0.01349, reversion: 0.594, mean: 0.01282, vol: 0.0314}, recovery: 0.4}
  C121: {intensity: {initial: 0.00627, reversion: 0.550, mean: 0.00943, vol: 0.0359}, recovery: 0.4}
  C122: {intensity: {initial: 0.00808, reversion: 0.393, mean: 0.01325, vol: 0.0268}, recovery: 0.4}
  C123: {intensity: {initial: 0.00422, reversion: 0.584, mean: 0.00320, vol: 0.0175}, recovery: 0.4}
  C124: {intensity: {initial: 0.01957, reversion: 0.461, mean: 0.01545, vol: 0.0304}, recovery: 0.4}
  C125: {intensity: {initial: 0.00686, reversion: 0.509, mean: 0.00721, vol: 0.0246}, recovery: 0.4}
  C126: {intensity: {initial: 0.01367, reversion: 0.430, mean: 0.01634, vol: 0.0289}, recovery: 0.4}
  C127: {intensity: {initial: 0.01256, reversion: 0.505, mean: 0.01326, vol: 0.0358}, recovery: 0.4}
  C128: {intensity: {initial: 0.00715, reversion: 0.394, mean: 0.00609, vol: 0.0297}, recovery: 0.4}
  C129: {intensity: {initial: 0.02020, reversion: 0.304, mean: 0.01597, vol: 0.0287}, recovery: 0.4}
  C130: {intensity: {initial: 0.00666, reversion: 0.405, mean: 0.00704, vol: 0.0197}, recovery: 0.4}
  C131: {intensity: {initial: 0.01086, reversion: 0.326, mean: 0.00839, vol: 0.0267}, recovery: 0.4}
  C132: {intensity: {initial: 0.03898, reversion: 0.259, mean: 0.03310, vol: 0.0456}, recovery: 0.4}
  C133: {intensity: {initial: 0.04505, reversion: 0.560, mean: 0.04272, vol: 0.0580}, recovery: 0.4}
  C134: {intensity: {initial: 0.01317, reversion: 0.293, mean: 0.01558, vol: 0.0396}, recovery: 0.4}
  C135: {intensity: {initial: 0.01885, reversion: 0.308, mean: 0.01461, vol: 0.0388}, recovery: 0.4}
  C136: {intensity: {initial: 0.00561, reversion: 0.558, mean: 0.00509, vol: 0.0164}, recovery: 0.4}
  C137: {intensity: {initial: 0.00908, reversion: 0.231, mean: 0.01302, vol: 0.0338}, recovery: 0.4}
  C138: {intensity: {initial: 0.01999, reversion: 0.209, mean: 0.01604, vol: 0.0339}, recovery: 0.4}
  C139: {intensity: {initial: 0.00315, reversion: 0.342, mean: 0.00408, vol: 0.0153}, recovery: 0.4}
  C140: {intensity: {initial: 0.01250, reversion: 0.367, mean: 0.00931, vol: 0.0260}, recovery: 0.4}
  C141: {intensity: {initial: 0.03901, reversion: 0.464, mean: 0.03448, vol: 0.0400}, recovery: 0.4}
  C142: {intensity: {initial: 0.02072, reversion: 0.518, mean: 0.01743, vol: 0.0404}, recovery: 0.4}
  C143: {intensity: {initial: 0.00769, reversion: 0.329, mean: 0.01152, vol: 0.0394}, recovery: 0.4}
  C144: {intensity: {initial: 0.03839, reversion: 0.384, mean: 0.02917, vol: 0.0574}, recovery: 0.4}
  C145: {intensity: {initial: 0.00864, reversion: 0.327, mean: 0.00741, vol: 0.0310}, recovery: 0.4}
  C146: {intensity: {initial: 0.00925, reversion: 0.488, mean: 0.01530, vol: 0.0398}, recovery: 0.4}
  C147: {intensity: {initial: 0.01859, reversion: 0.435, mean: 0.01616, vol: 0.0281}, recovery: 0.4}
  C148: {intensity: {initial: 0.00493, reversion: 0.273, mean: 0.00814, vol: 0.0249}, recovery: 0.4}
  C149: {intensity: {initial: 0.00823, reversion: 0.371, mean: 0.01185, vol: 0.0340}, recovery: 0.4}
  C150: {intensity: {initial: 0.01451, reversion: 0.292, mean: 0.01244, vol: 0.0252}, recovery: 0.4}
  C151: {intensity: {initial: 0.06707, reversion: 0.372, mean: 0.05910, vol: 0.0546}, recovery: 0.4}
  C152: {intensity: {initial: 0.02491, reversion: 0.266, mean: 0.02076, vol: 0.0467}, recovery: 0.4}
  C153: {intensity: {initial: 0.01183, reversion: 0.501, mean: 0.00888, vol: 0.0235}, recovery: 0.4}
  C154: {intensity: {initial: 0.00467, reversion: 0.274, mean: 0.00753, vol: 0.0211}, recovery: 0.4}
  C155: {intensity: {initial: 0.00531, reversion: 0.386, mean: 0.00520, vol: 0.0173}, recovery: 0.4}
  C156: {intensity: {initial: 0.00891, reversion: 0.299, mean: 0.01284, vol: 0.0391}, recovery: 0.4}
  C157: {intensity: {initial: 0.00476, reversion: 0.441, mean: 0.00366, vol: 0.0207}, recovery: 0.4}
  C158: {intensity: {initial: 0.01567, reversion: 0.351, mean: 0.01837, vol: 0.0392}, recovery: 0.4}
  C159: {intensity: {initial: 0.01944, reversion: 0.269, mean: 0.01546, vol: 0.0439}, recovery: 0.4}
  C160: {intensity: {initial: 0.00881, reversion: 0.204, mean: 0.01334, vol: 0.0292}, recovery: 0.4}
  C161: {intensity: {initial: 0.02059, reversion: 0.229, mean: 0.01496, vol: 0.0417}, recovery: 0.4}
  C162: {intensity: {initial: 0.00169, reversion: 0.346, mean: 0.00241, vol: 0.0132}, recovery: 0.4}
  C163: {intensity: {initial: 0.02766, reversion: 0.368, mean: 0.03311, vol: 0.0679}, recovery: 0.4}
  C164: {intensity: {initial: 0.02392, reversion: 0.212, mean: 0.01759, vol: 0.0281}, recovery: 0.4}
  C165: {intensity: {initial: 0.00841, reversion: 0.288, mean: 0.00742, vol: 0.0262}, recovery: 0.4}
  C166: {intensity: {initial: 0.01777, reversion: 0.298, mean: 0.02053, vol: 0.0474}, recovery: 0.4}
  C167: {intensity: {initial: 0.01891, reversion: 0.235, mean: 0.02629, vol: 0.0539}, recovery: 0.4}
  C168: {intensity: {initial: 0.01986, reversion: 0.404, mean: 0.01513, vol: 0.0280}, recovery: 0.4}
  C169: {intensity: {initial: 0.00492, reversion: 0.541, mean: 0.00511, vol: 0.0227}, recovery: 0.4}
  C170: {intensity: {initial: 0.01557, reversion: 0.374, mean: 0.01293, vol: 0.0429}, recovery: 0.4}
  C171: {intensity: {initial: 0.00757, reversion: 0.206, mean: 0.00596, vol: 0.0254}, recovery: 0.4}
  C172: {intensity: {initial: 0.00785, reversion: 0.280, mean: 0.00785, vol: 0.0326}, recovery: 0.4}
  C173: {intensity: {initial: 0.01849, reversion: 0.439, mean: 0.01762, vol: 0.0471}, recovery: 0.4}
  C174: {intensity: {initial: 0.04749, reversion: 0.410, mean: 0.03757, vol: 0.0721}, recovery: 0.4}
  C175: {intensity: {initial: 0.03297, reversion: 0.577, mean: 0.02479, vol: 0.0542}, recovery: 0.4}
  C176: {intensity: {initial: 0.01832, reversion: 0.308, mean: 0.01676, vol: 0.0349}, recovery: 0.4}
  C177: {intensity: {initial: 0.02033, reversion: 0.542, mean: 0.01681, vol: 0.0290}, recovery: 0.4}
  C178: {intensity: {initial: 0.01351, reversion: 0.516, mean: 0.01475, vol: 0.0345}, recovery: 0.4}
  C179: {intensity: {initial: 0.00651, reversion: 0.591, mean: 0.00619, vol: 0.0217}, recovery: 0.4}
  C180: {intensity: {initial: 0.01998, reversion: 0.273, mean: 0.02143, vol: 0.0499}, recovery: 0.4}
  C181: {intensity: {initial: 0.01605, reversion: 0.458, mean: 0.01525, vol: 0.0291}, recovery: 0.4}
  C182: {intensity: {initial: 0.01307, reversion: 0.527, mean: 0.00940, vol: 0.0216}, recovery: 0.4}
  C183: {intensity: {initial: 0.00494, reversion: 0.299, mean: 0.00613, vol: 0.0265}, recovery: 0.4}
  C184: {intensity: {initial: 0.01582, reversion: 0.255, mean: 0.01239, vol: 0.0372}, recovery: 0.4}
  C185: {intensity: {initial: 0.00694, reversion: 0.494, mean: 0.00806, vol: 0.0316}, recovery: 0.4}
  C186: {intensity: {initial: 0.02039, reversion: 0.597, mean: 0.02818, vol: 0.0613}, recovery: 0.4}
  C187: {intensity: {initial: 0.00939, reversion: 0.236, mean: 0.00751, vol: 0.0316}, recovery: 0.4}
  C188: {intensity: {initial: 0.00689, reversion: 0.318, mean: 0.00910, vol: 0.0293}, recovery: 0.4}
  C189: {intensity: {initial: 0.00401, reversion: 0.437, mean: 0.00337, vol: 0.0138}, recovery: 0.4}
  C190: {intensity: {initial: 0.03891, reversion: 0.245, mean: 0.06365, vol: 0.0578}, recovery: 0.4}
  C191: {intensity: {initial: 0.01618, reversion: 0.572, mean: 0.02655, vol: 0.0396}, recovery: 0.4}
  C192: {intensity: {initial: 0.00873, reversion: 0.576, mean: 0.00969, vol: 0.0259}, recovery: 0.4}
  C193: {intensity: {initial: 0.01460, reversion: 0.590, mean: 0.01741, vol: 0.0351}, recovery: 0.4}
  C194: {intensity: {initial: 0.02737, reversion: 0.487, mean: 0.02430, vol: 0.0416}, recovery: 0.4}
  C195: {intensity: {initial: 0.00646, reversion: 0.376, mean: 0.00696, vol: 0.0316}, recovery: 0.4}
  C196: {intensity: {initial: 0.00564, reversion: 0.278, mean: 0.00515, vol: 0.0232}, recovery: 0.4}
  C197: {intensity: {initial: 0.00701, reversion: 0.352, mean: 0.01061, vol: 0.0267}, recovery: 0.4}
  C198: {intensity: {initial: 0.00831, reversion: 0.273, mean: 0.00740, vol: 0.0245}, recovery: 0.4}
  C199: {intensity: {initial: 0.00351, reversion: 0.348, mean: 0.00573, vol: 0.0197}, recovery: 0.4}
  C200: {intensity: {initial: 0.01093, reversion: 0.375, mean: 0.00844, vol: 0.0330}, recovery: 0.4}
  C201: {intensity: {initial: 0.00674, reversion: 0.301, mean: 0.00717, vol: 0.0295}, recovery: 0.4}
  C202: {intensity: {initial: 0.00753, reversion: 0.252, mean: 0.00978, vol: 0.0220}, recovery: 0.4}
  C203: {intensity: {initial: 0.00676, reversion: 0.528, mean: 0.00732, vol: 0.0309}, recovery: 0.4}
  C204: {intensity: {initial: 0.02493, reversion: 0.272, mean: 0.03982, vol: 0.0677}, recovery: 0.4}
  C205: {intensity: {initial: 0.01487, reversion: 0.277, mean: 0.01414, vol: 0.0402}, recovery: 0.4}
  C206: {intensity: {initial: 0.02873, reversion: 0.317, mean: 0.02765, vol: 0.0469}, recovery: 0.4}
  C207: {intensity: {initial: 0.01032, reversion: 0.563, mean: 0.00827, vol: 0.0305}, recovery: 0.4}
  C208: {intensity: {initial: 0.01321, reversion: 0.507, mean: 0.01166, vol: 0.0279}, recovery: 0.4}
  C209: {intensity: {initial: 0.00383, reversion: 0.453, mean: 0.00638, vol: 0.0203}, recovery: 0.4}
  C210: {intensity: {initial: 0.00919, reversion: 0.284, mean: 0.01148, vol: 0.0335}, recovery: 0.4}
  C211: {intensity: {initial: 0.00472, reversion: 0.554, mean: 0.00629, vol: 0.0285}, recovery: 0.4}
  C212: {intensity: {initial: 0.00749, reversion: 0.381, mean: 0.00643, vol: 0.0276}, recovery: 0.4}
  C213: {intensity: {initial: 0.06912, reversion: 0.297, mean: 0.05706, vol: 0.0488}, recovery: 0.4}
  C214: {intensity: {initial: 0.01469, reversion: 0.558, mean: 0.01581, vol: 0.0446}, recovery: 0.4}
  C215: {intensity: {initial: 0.00875, reversion: 0.485, mean: 0.00970, vol: 0.0323}, recovery: 0.4}
  C216: {intensity: {initial: 0.00848, reversion: 0.431, mean: 0.00665, vol: 0.0239}, recovery: 0.4}
  C217: {intensity: {initial: 0.01778, reversion: 0.347, mean: 0.01356, vol: 0.0409}, recovery: 0.4}
  C218: {intensity: {initial: 0.00775, reversion: 0.380, mean: 0.01159, vol: 0.0272}, recovery: 0.4}
  C219: {intensity: {initial: 0.01314, reversion: 0.272, mean: 0.01025, vol: 0.0289}, recovery: 0.4}
  C220: {intensity: {initial: 0.01278, reversion: 0.576, mean: 0.01051, vol: 0.0307}, recovery: 0.4}
  C221: {intensity: {initial: 0.00767, reversion: 0.506, mean: 0.00883, vol: 0.0317}, recovery: 0.4}
  C222: {intensity: {initial: 0.01417, reversion: 0.354, mean: 0.01917, vol: 0.0349}, recovery: 0.4}
  C223: {intensity: {initial: 0.02158, reversion: 0.564, mean: 0.01934, vol: 0.0352}, recovery: 0.4}
  C224: {intensity: {initial: 0.00539, reversion: 0.342, mean: 0.00512, vol: 0.0202}, recovery: 0.4}
  C225: {intensity: {initial: 0.01903, reversion: 0.336, mean: 0.03056, vol: 0.0350}, recovery: 0.4}
  C226: {intensity: {initial: 0.00798, reversion: 0.237, mean: 0.00735, vol: 0.0209}, recovery: 0.4}
  C227: {intensity: {initial: 0.03165, reversion: 0.355, mean: 0.02488, vol: 0.0547}, recovery: 0.4}
  C228: {intensity: {initial: 0.01133, reversion: 0.418, mean: 0.00973, vol: 0.0275}, recovery: 0.4}
  C229: {intensity: {initial: 0.00526, reversion: 0.265, mean: 0.00862, vol: 0.0235}, recovery: 0.4}
  C230: {intensity: {initial: 0.02447, reversion: 0.472, mean: 0.02100, vol: 0.0490}, recovery: 0.4}
  C231: {intensity: {initial: 0.00535, reversion: 0.542, mean: 0.00782, vol: 0.0234}, recovery: 0.4}
  C232: {intensity: {initial: 0.00514, reversion: 0.451, mean: 0.00512, vol: 0.0153}, recovery: 0.4}
  C233: {intensity: {initial: 0.00737, reversion: 0.473, mean: 0.01055, vol: 0.0280}, recovery: 0.4}
  C234: {intensity: {initial: 0.00518, reversion: 0.348, mean: 0.00456, vol: 0.0141}, recovery: 0.4}
  C235: {intensity: {initial: 0.00589, reversion: 0.497, mean: 0.00578, vol: 0.0225}, recovery: 0.4}
  C236: {intensity: {initial: 0.01800, reversion: 0.249, mean: 0.01712, vol: 0.0413}, recovery: 0.4}
  C237: {intensity: {initial: 0.03394, reversion: 0.472, mean: 0.02696, vol: 0.0606}, recovery: 0.4}
  C238: {intensity: {initial: 0.00973, reversion: 0.423, mean: 0.01247, vol: 0.0378}, recovery: 0.4}
  C239: {intensity: {initial: 0.00760, reversion: 0.462, mean: 0.00870, vol: 0.0344}, recovery: 0.4}
  C240: {intensity: {initial: 0.01823, reversion: 0.564, mean: 0.02039, vol: 0.0498}, recovery: 0.4}
  C241: {intensity: {initial: 0.01224, reversion: 0.316, mean: 0.01785, vol: 0.0457}, recovery: 0.4}
  C242: {intensity: {initial: 0.00614, reversion: 0.473, mean: 0.00932, vol: 0.0332}, recovery: 0.4}
  C243: {intensity: {initial: 0.00870, reversion: 0.424, mean: 0.00993, vol: 0.0203}, recovery: 0.4}
  C244: {intensity: {initial: 0.00836, reversion: 0.231, mean: 0.00650, vol: 0.0217}, recovery: 0.4}
  C245: {intensity: {initial: 0.00761, reversion: 0.205, mean: 0.00841, vol: 0.0320}, recovery: 0.4}
  C246: {intensity: {initial: 0.05325, reversion: 0.441, mean: 0.05613, vol: 0.0836}, recovery: 0.4}
  C247: {intensity: {initial: 0.00914, reversion: 0.220, mean: 0.01123, vol: 0.0263}, recovery: 0.4}
  C248: {intensity: {initial: 0.00444, reversion: 0.421, mean: 0.00701, vol: 0.0195}, recovery: 0.4}
  C249: {intensity: {initial: 0.00472, reversion: 0.259, mean: 0.00354, vol: 0.0129}, recovery: 0.4}
  C250: {intensity: {initial: 0.05080, reversion: 0.490, mean: 0.04482, vol: 0.0638}, recovery: 0.4}
  C251: {intensity: {initial: 0.01301, reversion: 0.367, mean: 0.01022, vol: 0.0274}, recovery: 0.4}
  C252: {intensity: {initial: 0.00998, reversion: 0.409, mean: 0.01446, vol: 0.0364}, recovery: 0.4}
  C253: {intensity: {initial: 0.01503, reversion: 0.551, mean: 0.01378, vol: 0.0341}, recovery: 0.4}
  C254: {intensity: {initial: 0.00942, reversion: 0.323, mean: 0.01170, vol: 0.0325}, recovery: 0.4}
  C255: {intensity: {initial: 0.00718, reversion: 0.216, mean: 0.00754, vol: 0.0203}, recovery: 0.4}
  C256: {intensity: {initial: 0.02732, reversion: 0.474, mean: 0.03153, vol: 0.0544}, recovery: 0.4}
  C257: {intensity: {initial: 0.00915, reversion: 0.244, mean: 0.00950, vol: 0.0247}, recovery: 0.4}
  C258: {intensity: {initial: 0.01120, reversion: 0.297, mean: 0.01123, vol: 0.0369}, recovery: 0.4}
  C259: {intensity: {initial: 0.01234, reversion: 0.306, mean: 0.00967, vol: 0.0363}, recovery: 0.4}
  C260: {intensity: {initial: 0.00770, reversion: 0.208, mean: 0.00634, vol: 0.0193}, recovery: 0.4}
  C261: {intensity: {initial: 0.03133, reversion: 0.573, mean: 0.03560, vol: 0.0693}, recovery: 0.4}
  C262: {intensity: {initial: 0.01887, reversion: 0.543, mean: 0.02058, vol: 0.0405}, recovery: 0.4}
  C263: {intensity: {initial: 0.01547, reversion: 0.526, mean: 0.01207, vol: 0.0247}, recovery: 0.4}
  C264: {intensity: {initial: 0.09111, reversion: 0.497, mean: 0.08975, vol: 0.0744}, recovery: 0.4}
  C265: {intensity: {initial: 0.03398, reversion: 0.440, mean: 0.02657, vol: 0.0369}, recovery: 0.4}
  C266: {intensity: {initial: 0.00165, reversion: 0.387, mean: 0.00128, vol: 0.0093}, recovery: 0.4}
  C267: {intensity: {initial: 0.00484, reversion: 0.382, mean: 0.00384, vol: 0.0230}, recovery: 0.4}
  C268: {intensity: {initial: 0.01114, reversion: 0.314, mean: 0.00924, vol: 0.0325}, recovery: 0.4}
  C269: {intensity: {initial: 0.00879, reversion: 0.304, mean: 0.01249, vol: 0.0399}, recovery: 0.4}
  C270: {intensity: {initial: 0.01613, reversion: 0.243, mean: 0.01634, vol: 0.0386}, recovery: 0.4}
  C271: {intensity: {initial: 0.00348, reversion: 0.520, mean: 0.00488, vol: 0.0170}, recovery: 0.4}
  C272: {intensity: {initial: 0.01821, reversion: 0.259, mean: 0.01684, vol: 0.0272}, recovery: 0.4}
  C273: {intensity: {initial: 0.02488, reversion: 0.546, mean: 0.02711, vol: 0.0550}, recovery: 0.4}
  C274: {intensity: {initial: 0.02433, reversion: 0.269, mean: 0.03644, vol: 0.0552}, recovery: 0.4}
  C275: {intensity: {initial: 0.07245, reversion: 0.388, mean: 0.05725, vol: 0.0717}, recovery: 0.4}
  C276: {intensity: {initial: 0.01520, reversion: 0.476, mean: 0.01262, vol: 0.0363}, recovery: 0.4}
  C277: {intensity: {initial: 0.01285, reversion: 0.248, mean: 0.01399, vol: 0.0411}, recovery: 0.4}
  C278: {intensity: {initial: 0.02027, reversion: 0.595, mean: 0.01757, vol: 0.0433}, recovery: 0.4}
  C279: {intensity: {initial: 0.00954, reversion: 0.441, mean: 0.01563, vol: 0.0272}, recovery: 0.4}
  C280: {intensity: {initial: 0.00794, reversion: 0.214, mean: 0.00581, vol: 0.0171}, recovery: 0.4}
  C281: {intensity: {initial: 0.01920, reversion: 0.593, mean: 0.01670, vol: 0.0434}, recovery: 0.4}
  C282: {intensity: {initial: 0.02842, reversion: 0.204, mean: 0.02756, vol: 0.0566}, recovery: 0.4}
  C283: {intensity: {initial: 0.00841, reversion: 0.419, mean: 0.01227, vol: 0.0295}, recovery: 0.4}
  C284: {intensity: {initial: 0.01509, reversion: 0.266, mean: 0.02460, vol: 0.0466}, recovery: 0.4}
  C285: {intensity: {initial: 0.01249, reversion: 0.455, mean: 0.01875, vol: 0.0481}, recovery: 0.4}
  C286: {intensity: {initial: 0.00999, reversion: 0.562, mean: 0.00983, vol: 0.0324}, recovery: 0.4}
  C287: {intensity: {initial: 0.03044, reversion: 0.337, mean: 0.02217, vol: 0.0519}, recovery: 0.4}
  C288: {intensity: {initial: 0.00940, reversion: 0.568, mean: 0.00763, vol: 0.0317}, recovery: 0.4}
  C289: {intensity: {initial: 0.01930, reversion: 0.565, mean: 0.02249, vol: 0.0341}, recovery: 0.4}
  C290: {intensity: {initial: 0.01253, reversion: 0.499, mean: 0.01122, vol: 0.0221}, recovery: 0.4}
  C291: {intensity: {initial: 0.01347, reversion: 0.539, mean: 0.01505, vol: 0.0246}, recovery: 0.4}
  C292: {intensity: {initial: 0.01266, reversion: 0.447, mean: 0.01459, vol: 0.0445}, recovery: 0.4}
  C293: {intensity: {initial: 0.02007, reversion: 0.289, mean: 0.01937, vol: 0.0454}, recovery: 0.4}
  C294: {intensity: {initial: 0.00646, reversion: 0.544, mean: 0.00810, vol: 0.0209}, recovery: 0.4}
  C295: {intensity: {initial: 0.00431, reversion: 0.323, mean: 0.00611, vol: 0.0209}, recovery: 0.4}
  C296: {intensity: {initial: 0.00808, reversion: 0.412, mean: 0.00947, vol: 0.0309}, recovery: 0.4}
  C297: {intensity: {initial: 0.00680, reversion: 0.223, mean: 0.00814, vol: 0.0219}, recovery: 0.4}
  C298: {intensity: {initial: 0.02862, reversion: 0.463, mean: 0.02198, vol: 0.0459}, recovery: 0.4}
  C299: {intensity: {initial: 0.00859, reversion: 0.332, mean: 0.00860, vol: 0.0244}, recovery: 0.4}
  C300: {intensity: {initial: 0.00290, reversion: 0.235, mean: 0.00398, vol: 0.0161}, recovery: 0.4}
correlations:
  - [rate.USD, rate.EUR, 0.35]
  - [rate.GBP, rate.EUR, 0.35]
  - [rate.GBP, rate.USD, 0.35]
  - [fx.GBP, fx.USD, 0.3]
  - [fx.USD, intensity.C001, 0.25]
  - [fx.GBP, intensity.C002, 0.25]
fixings: fixings.csv
indices:
  EUR-ESTER: {curve: {1Y: 0.03535, 2Y: 0.03480, 5Y: 0.03367, 10Y: 0.03280, 20Y: 0.03236, 30Y: 0.03230, 50Y: 0.03229}}
  EUR-EURIBOR-3M: {curve: {1Y: 0.03635, 2Y: 0.03580, 5Y: 0.03467, 10Y: 0.03380, 20Y: 0.03336, 30Y: 0.03330, 50Y: 0.03329}}
  EUR-EURIBOR-6M: {curve: {1Y: 0.03735, 2Y: 0.03680, 5Y: 0.03567, 10Y: 0.03480, 20Y: 0.03436, 30Y: 0.03430, 50Y: 0.03429}}
  USD-SOFR: {curve: {1Y: 0.01477, 2Y: 0.01562, 5Y: 0.01734, 10Y: 0.01867, 20Y: 0.01934, 30Y: 0.01943, 50Y: 0.01944}}
  USD-LIBOR-3M: {curve: {1Y: 0.01577, 2Y: 0.01662, 5Y: 0.01834, 10Y: 0.01967, 20Y: 0.02034, 30Y: 0.02043, 50Y: 0.02044}}
  USD-LIBOR-6M: {curve: {1Y: 0.01677, 2Y: 0.01762, 5Y: 0.01934, 10Y: 0.02067, 20Y: 0.02134, 30Y: 0.02143, 50Y: 0.02144}}
  GBP-SONIA: {curve: {1Y: 0.00402, 2Y: 0.00537, 5Y: 0.00810, 10Y: 0.01021, 20Y: 0.01127, 30Y: 0.01141, 50Y: 0.01143}}
  GBP-LIBOR-3M: {curve: {1Y: 0.00502, 2Y: 0.00637, 5Y: 0.00910, 10Y: 0.01121, 20Y: 0.01227, 30Y: 0.01241, 50Y: 0.01243}}
  GBP-LIBOR-6M: {curve: {1Y: 0.00602, 2Y: 0.00737, 5Y: 0.01010, 10Y: 0.01221, 20Y: 0.01327, 30Y: 0.01341, 50Y: 0.01343}}
