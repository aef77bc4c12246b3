"""Builds the package for both colcon and pip. Its name, version and owner are in package.xml."""

from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).resolve().parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")
NAME = MANIFEST.findtext("name")
NODES = ("guidance_node", "thruster_driver_node", "plant_simulator_node")

EXTRAS = {
    "ros": ["ros-rclpy[fastrtps]==7.1.6", "ros-jazzy-common-interfaces==5.3.6"],
    "record": ["mcap>=1.2"],
    "replay": ["rosbags>=0.11"],
    "ccsds": ["sgp4>=2.20", "pyerfa>=2.0"],
    "cluster": ["distributed>=2023.12"],
    "basilisk": ["bsk>=2.12"],
    "bench": ["casadi>=3.6", "clarabel>=0.9", "ecos>=2.0"],
    "lint": ["ruff==0.17.8", "mypy==2.5.0", "import-linter>=2.0", "types-PyYAML"],
}
EXTRAS["test"] = [
    "pytest>=7.4",
    "pytest-xdist>=3.4",
    "hypothesis>=6.98",
    "ccsds-ndm-py>=0.0.9",
    "spacepackets>=0.30",
    "space_packet_parser>=6.2",
    *EXTRAS["record"],
    *EXTRAS["replay"],
    *EXTRAS["ccsds"],
    *EXTRAS["cluster"],
]

setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    # config/ goes inside the package too, so that a scenario's name is found without ROS.
    packages=[*find_packages(include=[f"{NAME}*"]), f"{NAME}.config"],
    package_dir={f"{NAME}.config": "config"},
    package_data={"": ["*.yaml", "*.rviz", "*.html", "*.css", "*.js", "py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", sorted(glob("config/*.*"))),
        (f"share/{NAME}/hook", ["resource/commands.dsv"]),
        (f"share/{NAME}/launch", sorted(glob("launch/*.py") + glob("launch/*.yaml"))),
        (f"share/{NAME}/examples", sorted(glob("examples/*.yaml"))),
    ],
    install_requires=[
        "numpy>=1.26",
        "scipy>=1.11",
        "PyYAML>=6.0",
        "pyserial>=3.5",
        "matplotlib>=3.6",
        "tqdm>=4.64",
    ],
    extras_require=EXTRAS,
    entry_points={
        "console_scripts": [
            f"itcbf = {NAME}.cli.main:main",
            *(f"{node} = {NAME}.nodes.{node}:main" for node in NODES),
        ]
    },
    zip_safe=False,
)
