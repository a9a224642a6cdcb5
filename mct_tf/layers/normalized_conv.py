"""A convolution with its batch norm, on TensorFlow's fused kernel."""

from typing import Any

import keras
import tensorflow as tf

from mct_tf.layers import winograd

MOMENTUM = 0.9


def fan_in_normal() -> keras.initializers.Initializer:
    """The authors' kernel initializer: an untruncated normal with variance 1 / fan_in."""
    return keras.initializers.VarianceScaling(1.0, "fan_in", "untruncated_normal")


@keras.saving.register_keras_serializable("mct_tf")
class NormalizedConv(keras.layers.Layer):
    """A convolution without bias, then batch norm: (N, H, W, C) to (N, H', W', filters).

    Keras's `BatchNormalization` is a chain of element-wise operations that costs more on a CPU than the
    convolution before it. This layer trains with the fused operation, and at inference folds the norm into
    the kernel. Weights and statistics stay float32 under every dtype policy.
    """

    def __init__(
        self, filters: int, kernel_size: int = 3, padding: str = "SAME", epsilon: float = 2e-5, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.filters = filters
        self.kernel_size = kernel_size
        self.padding = padding
        self.epsilon = epsilon
        self._frozen_weights: list[tf.Variable] = []

    def build(self, input_shape: tuple[int | None, ...]) -> None:
        def add(name: str, initializer: Any, *leading: int | None, trainable: bool = True) -> keras.Variable:
            return self.add_weight(
                name=name,
                shape=(*leading, self.filters),
                initializer=initializer,
                trainable=trainable,
                autocast=False,
                aggregation="none" if trainable else "mean",
            )

        self.kernel = add("kernel", fan_in_normal(), self.kernel_size, self.kernel_size, input_shape[-1])
        self.gamma = add("gamma", "ones")
        self.beta = add("beta", "zeros")
        self.mean = add("mean", "zeros", trainable=False)
        self.variance = add("variance", "ones", trainable=False)

    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        return self.normalize(self.convolve(inputs, self.kernel_for(training), training), training)

    def kernel_for(self, training: bool) -> tf.Tensor:
        """The kernel to convolve with before `normalize`. At inference it includes the norm's scale."""
        return tf.convert_to_tensor(self.kernel) if self._uses_batch(training) else self.folded_weights()[0]

    def convolve(self, inputs: tf.Tensor, kernel: tf.Tensor, training: bool) -> tf.Tensor:
        inputs, kernel = tf.cast(inputs, self.compute_dtype), tf.cast(kernel, self.compute_dtype)
        # Inference keeps the plain operation, which fuses with its bias and ReLU and suits any server.
        if training and self.padding == "SAME" and winograd.pays_off(inputs, kernel):
            return winograd.convolve(inputs, kernel)
        return tf.nn.conv2d(inputs, kernel, 1, self.padding)

    def normalize(self, convolved: tf.Tensor, training: bool) -> tf.Tensor:
        """Finishes the layer on a convolution with `kernel_for(training)`, or on any mean of such results."""
        if not self._uses_batch(training):
            return tf.nn.bias_add(convolved, tf.cast(self.folded_weights()[1], convolved.dtype))
        outputs, mean, variance = tf.compat.v1.nn.fused_batch_norm(
            convolved, self.gamma, self.beta, epsilon=self.epsilon
        )
        for moving, batch in ((self.mean, mean), (self.variance, variance)):
            moving.assign(MOMENTUM * moving + (1 - MOMENTUM) * tf.stop_gradient(batch))
        return outputs

    def folded_weights(self) -> tuple[tf.Tensor, tf.Tensor]:
        """The kernel and the bias of the one convolution that this layer is at inference."""
        if self._frozen_weights:
            kernel, bias = map(tf.convert_to_tensor, self._frozen_weights)
            return kernel, bias
        scale = self.gamma * tf.math.rsqrt(self.variance + self.epsilon)
        return self.kernel * scale, self.beta - self.mean * scale

    def freeze_for_export(self) -> None:
        """Folds once and for all, so that later graphs hold no batch norm. The layer cannot train again."""
        self._frozen_weights = [tf.Variable(weight, trainable=False) for weight in self.folded_weights()]

    def _uses_batch(self, training: bool) -> bool:
        # As in Keras, a frozen layer keeps its statistics too.
        return bool(training) and self.trainable

    def compute_output_shape(self, input_shape: tuple[Any, ...]) -> tuple[Any, ...]:
        lost = 0 if self.padding == "SAME" else self.kernel_size - 1
        return (input_shape[0], *(side and side - lost for side in input_shape[1:3]), self.filters)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "filters": self.filters,
            "kernel_size": self.kernel_size,
            "padding": self.padding,
            "epsilon": self.epsilon,
        }
