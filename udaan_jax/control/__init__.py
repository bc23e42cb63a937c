"""Control laws and observers."""

from udaan_jax.control.articulated.aerial import AerialManipulatorController
from udaan_jax.control.articulated.joint_space import JointController, JointGains
from udaan_jax.control.articulated.task_space import TaskSpaceController
from udaan_jax.control.articulated.whole_body import WholeBodyController
from udaan_jax.control.controller import Controller, Target
from udaan_jax.control.firmware.crazyflie import CrazyflieLeeController
from udaan_jax.control.firmware.crazyflie_mellinger import CrazyflieMellingerController
from udaan_jax.control.firmware.crazyflie_pid import CrazyfliePIDController
from udaan_jax.control.firmware.px4 import PX4Controller
from udaan_jax.control.gains import Gains
from udaan_jax.control.geometric.adaptive import L1Controller
from udaan_jax.control.geometric.attitude import UnstableWarning
from udaan_jax.control.geometric.chain import ChainController
from udaan_jax.control.geometric.cooperative import CooperativeController
from udaan_jax.control.geometric.payload import PayloadController
from udaan_jax.control.geometric.pendulum import PendulumController
from udaan_jax.control.geometric.pick_up import PickUpController
from udaan_jax.control.geometric.point_mass import PointMassController, PointMassPayloadController
from udaan_jax.control.geometric.pose import PoseController
from udaan_jax.control.geometric.se3 import SE3Controller
from udaan_jax.control.guidance.following import PathTracking
from udaan_jax.control.guidance.look_ahead import LookAhead
from udaan_jax.control.guidance.quadplane import QuadPlaneController
from udaan_jax.control.guidance.torpedo import TorpedoController
from udaan_jax.control.guidance.wing import WingController
from udaan_jax.control.guidance.wing_loops import TotalEnergy, WingAttitude
from udaan_jax.control.inner_loop import InnerLoop
from udaan_jax.control.lead import FeedForwardLead
from udaan_jax.control.open_loop import OpenLoop
from udaan_jax.control.policy import Policy
from udaan_jax.control.predictive.ilqr import MPCController
from udaan_jax.control.predictive.lqr import TimeVaryingLQR
from udaan_jax.control.predictive.mppi import MPPIController
from udaan_jax.estimation.kalman import KalmanFilter
from udaan_jax.estimation.navigation import (
    DeadReckoning,
    attitude_from_fields,
    dead_reckon,
    strapdown,
)
from udaan_jax.estimation.observer import Noise, Observer, Unperturbed
from udaan_jax.estimation.sensors import IMU, Inertial, Magnetometer, PositionFix

__all__ = [
    "IMU",
    "AerialManipulatorController",
    "ChainController",
    "Controller",
    "CooperativeController",
    "CrazyflieLeeController",
    "CrazyflieMellingerController",
    "CrazyfliePIDController",
    "DeadReckoning",
    "FeedForwardLead",
    "Gains",
    "Inertial",
    "InnerLoop",
    "JointController",
    "JointGains",
    "KalmanFilter",
    "L1Controller",
    "LookAhead",
    "MPCController",
    "MPPIController",
    "Magnetometer",
    "Noise",
    "Observer",
    "OpenLoop",
    "PX4Controller",
    "PathTracking",
    "PayloadController",
    "PendulumController",
    "PickUpController",
    "PointMassController",
    "PointMassPayloadController",
    "Policy",
    "PoseController",
    "PositionFix",
    "QuadPlaneController",
    "SE3Controller",
    "Target",
    "TaskSpaceController",
    "TimeVaryingLQR",
    "TorpedoController",
    "TotalEnergy",
    "Unperturbed",
    "UnstableWarning",
    "WholeBodyController",
    "WingAttitude",
    "WingController",
    "attitude_from_fields",
    "dead_reckon",
    "strapdown",
]
