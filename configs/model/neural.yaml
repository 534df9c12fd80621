# A neural point process, for held-out scores, samples and forecasts.
_target_: tppx.NeuralTPP
family: neural # or another built-in family, or {_target_: a module of your own}
encoder: counts # gru, attention, or {_target_: a module of your own}
head: null # or {_target_: a module for the law of a gap}
width: 32 # of the network's states
dropout: 0.0
loss: plain # weighted discounts bursts and outages; catoni, sequences unlike the rest
validation_fraction: 0.15 # kept back to choose the epoch, unless there is a validation.path
patience: 6 # the fit ends when so many epochs gain less than tol
learning_rate: auto
minibatch_size: auto # sequences, or pieces of long ones, in a step
resolution: auto # the clock's tick, within which events are spread; 0 for none
max_iter: 200 # epochs
tol: 5.0e-4 # nats an event
batch_size: null # subjects on the device at once while scoring; null keeps all there
dtype: float32
random_state: ${seed}
