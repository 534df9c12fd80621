"""Working models as a researcher would write them, with no import of tppx."""

import torch


def gaps_of(batch):
    return torch.cat([batch.start[:, None], batch.times, batch.end[:, None]], dim=1).diff()


class Weibull(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.log_shape = torch.nn.Parameter(torch.zeros((), dtype=torch.float64))
        self.log_scale = torch.nn.Parameter(torch.zeros((), dtype=torch.float64))

    def forward(self, batch):
        log_gaps = gaps_of(batch).clamp(min=1e-12).log()
        log_compensators = self.log_shape.exp() * (log_gaps - self.log_scale)
        return (self.log_shape + log_compensators - log_gaps)[:, :-1], log_compensators.exp()


class UnitFreeWeibull(Weibull):
    def initialize(self, data):
        self.log_scale.data.fill_((data.end - data.start).sum() / data.n_events).log_()


class Recurrent(torch.nn.Module):
    """Constant rates between events, from a float32 GRU with dropout."""

    def __init__(self, n_marks=1):
        super().__init__()
        self.gru, self.drop = torch.nn.GRU(2, 4, batch_first=True), torch.nn.Dropout(0.1)
        self.head = torch.nn.Linear(4, n_marks)

    def forward(self, batch):
        gaps = gaps_of(batch)
        seen = torch.stack([gaps[:, :-1].log1p(), batch.marks], dim=2).float()
        states = self.gru(torch.nn.functional.pad(seen, (0, 0, 1, 0)))[0]
        logs = self.head(self.drop(states))
        return logs[:, :-1].gather(2, batch.marks[..., None])[..., 0], logs.exp().sum(2) * gaps
