from torch import Tensor, nn


class ChannelPool(nn.Module):
    """Scores each channel with one small network, and listens to the loudest."""

    def __init__(self, input_shape: tuple[int, int, int], width: int = 32, dropout: float = 0.0) -> None:
        super().__init__()
        columns, _channels, features = input_shape
        self.score = nn.Sequential(
            nn.Linear(columns * features, width), nn.ReLU(), nn.Dropout(dropout), nn.Linear(width, 1)
        )

    def forward(self, windows: Tensor) -> Tensor:
        by_channel = windows.transpose(1, 2).flatten(2)
        return self.score(by_channel).logsumexp(dim=1)
