"""Flying logged flights again under their own gains, to check a model or to fit it.

flights      a log with what it was flown with
setpoints    the trajectory, from the logged setpoints
gains        the gains, from the logged commands
oscillation  the spectrum of a log's body rates, and whether it oscillated
reflight     what a model does on those flights
stretch      the part of a log that is dense enough for the next two
turning      the response of the body rates to the logged moments
estimate     the response of the onboard estimate to the gyro
mismatch     how far that is from the logs
risk         how many of the uncertain models are unstable on them
descent      the model that comes closest
"""
