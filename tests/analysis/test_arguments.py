import pytest

from pipelines.errors import InputError
from study.options import Cluster
from study.tracking.checks import check_tracking_uri
from study.workflows.methods import methods
from study.workflows.sensitivity import sensitivity
from study.workspace import Workspace
from tests.analysis.constructed import make_study


def test_sensitivity_on_a_cluster_takes_the_studys_storage(tmp_path):
    folder, options = make_study(tmp_path), {"param": "absent", "cluster": Cluster(address="auto")}
    with pytest.raises(InputError, match="Leave out --address"):
        sensitivity("known", workspace=tmp_path, **options)
    folder.update_record(storage=str(tmp_path / "shared"))
    with pytest.raises(InputError, match="Unknown parameter in --param"):  # the check after the cluster's options
        sensitivity("known", workspace=tmp_path, **options)


def test_methods_refuses_an_unknown_task():
    with pytest.raises(InputError, match="Did you mean 'prediction'"):
        methods(task="predicton")


@pytest.mark.parametrize("uri", ["http://[::1", "http://127.0.0.1:port"])
def test_a_malformed_tracking_uri_is_a_mistake(uri, tmp_path):
    with pytest.raises(InputError, match="--tracking-uri"):
        check_tracking_uri(uri, Workspace(tmp_path))
