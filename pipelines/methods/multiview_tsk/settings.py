"""The parameters of Tian's model and of the grid that it is compared with."""

from typing import Literal

from pydantic import Field

from pipelines.learning.tables.settings import NeighbourAndTreeSettings, SvmSettings
from pipelines.learning.training import TrainingSettings

ViewName = Literal["time", "frequency", "time_frequency"]
Oversampling = Literal["sliding", "smote", "none"]


class TskSettings(TrainingSettings, NeighbourAndTreeSettings, SvmSettings):
    views: Literal["all", "time", "frequency", "time_frequency"] = Field(description="Which views are used")
    reducer: Literal["deep", "none", "pca", "lda"] = Field(description="How each view's features are reduced")
    classifier: Literal["tsk", "svm", "knn", "naive_bayes", "tree"] = Field(description="The final classifier")
    oversampling: Oversampling = Field(description="How the rarer class is multiplied")
    copies: int = Field(1, ge=1, le=8, description="Windows that oversampling makes of each one of the rarer class")
    steps_by_view: bool = Field(False, description="Train the frequency CNN for 2/3 of the steps and the third for 5/3")
    relative_errors: bool = Field(False, description="Whether lambda 3 counts errors as shares of their range")
    networks: Literal["compact", "published"] = Field(description="Small CNNs, or the paper's, which need a GPU")
    feature_size: int = Field(ge=1, le=1024, description="Deep features or principal components of each view")
    filters: int = Field(ge=1, le=512, description="Compact CNNs: maps of each convolution")
    dense_width: int = Field(ge=1, le=8192, description="Compact CNNs: units before the feature layer")
    weight_decay: float = Field(ge=0, description="L2 penalty of the CNNs")
    rules: int = Field(ge=1, le=16, description="Fuzzy rules of each view (M)")
    lambda1: float = Field(gt=0, description="Penalty on the rules' squared consequents (lambda 1)")
    lambda2: float = Field(ge=0, description="Penalty on disagreement between views (lambda 2)")
    lambda3: float = Field(gt=0, description="How sharply the view weights follow the mean squared error (lambda 3)")
