"""The constants of the default inference. benchmarks/fit_inference.py fits them on validation classes."""

# The log of the factor that calibrates an answer without updates. It weighs 1, few shots, many ways and unequal shots.
CALIBRATION = (2.20, -0.43, 0.31, -0.40)

# A row for each of `class_shares.Controls`, and a column for each of `class_shares.Traits`.
UPDATES = (
    (1.40, 0.03, 0.67, -0.27, 0.05, -0.23, -1.21, 0.10, 0.39, 0.32, 0.17),  # sharpness
    (0.12, 0.06, 0.03, 0.10, 0.13, -0.10, 0.17, 0.12, 0.40, -0.62, 0.02),  # anchor
    (-0.06, 0.33, 0.43, 0.10, 0.32, -0.25, -0.28, 0.28, 0.08, 0.12, 0.14),  # centring
    (1.01, -0.42, -0.16, -0.03, -0.24, 0.48, 0.75, -0.25, 0.37, 0.43, 0.34),  # shares
    (0.12, 0.28, 0.15, 0.17, 0.41, -1.54, -0.84, 0.41, 0.10, -0.30, -0.15),  # credit
    (1.03, -0.01, 0.13, -0.59, -0.16, 0.40, -0.83, 0.14, -0.65, -0.59, -0.32),  # noise
    (0.88, 0.67, -0.71, 0.06, -0.04, -0.27, 0.47, -1.25, -0.03, 0.76, 0.62),  # fidelity
    (-0.75, 0.90, -0.95, 0.18, -0.33, 0.35, 1.67, -1.00, -1.54, -1.05, -1.52),  # own_pull
    (-0.64, -0.30, 0.91, -0.05, 0.16, -0.04, -1.30, 0.92, 0.29, 0.32, -0.50),  # weight
    (1.21, -0.39, 0.81, -0.39, -0.37, -0.23, -0.05, -0.13, -0.21, 1.00, 0.01),  # trust
    (-0.63, 0.03, 0.54, -0.20, -0.26, 0.21, 0.48, -0.11, 0.40, -0.24, -0.35),  # calibration
)

# The same columns, for the one update by unlabeled images.
UNLABELED = (
    (0.78, -0.84, 0.00, -0.20, -0.13, -0.55, 0.52, 0.93, 0.94, 1.06, 0.22),  # sharpness
    (0.41, -0.25, 0.00, 0.37, 0.66, 0.46, -0.66, 0.45, 0.17, 0.40, -0.41),  # centring
    (-1.14, -0.51, 0.00, 0.19, 0.73, -0.18, 0.08, 0.46, -0.05, -0.03, 0.64),  # weight
)
