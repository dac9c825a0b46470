"""Random fault schedules in the simulator, each compared with the undisturbed run."""
