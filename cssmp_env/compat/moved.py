"""What has moved or changed in `cssmp_env` since a release. Every path is "module:Name"."""

OLD_OBJECT = "cssmp_env.compat.importer:OldObject"
OLD_TUPLE = "cssmp_env.compat.importer:OldTuple"

# Where a released name is today, or a class that a pickle names. Its old module may still exist.
MOVED = {
    "cssmp_env.engine.feature_maker:FeatureMaker": OLD_OBJECT,
    "cssmp_env.engine.kernels:Kernel": OLD_TUPLE,
    "cssmp_env.engine.layout:Layout": "cssmp_env.observations.layout:Layout",
    "cssmp_env.engine.numpy_draws:RandomPool": OLD_OBJECT,
    "cssmp_env.engine.raw:RawMaker": OLD_OBJECT,
    "cssmp_env.engine.raw:_Kept": OLD_TUPLE,
    "cssmp_env.engine.records:Episode": OLD_TUPLE,
    "cssmp_env.engine.records:Problem": OLD_TUPLE,
    "cssmp_env.engine.records:Scenarios": "cssmp_env.core.state:Scenarios",
    "cssmp_env.engine.stack:InstanceStack": OLD_OBJECT,
    "cssmp_env.episodes:EnvEpisodes": OLD_OBJECT,
    "cssmp_env.importers.ratings:import_ratings": "cssmp_advisor:import_ratings",
    "cssmp_env.importers.runs:import_runs": "cssmp_advisor:import_runs",
    "cssmp_env.importers.table:import_table": "cssmp_advisor:import_table",
    "cssmp_env.objectives.function:FunctionObjective": (
        "cssmp_env.objectives.base:FunctionObjective"
    ),
    "cssmp_env.objectives.kernels.kernel:Kernel": "cssmp_env.objectives.built_in:Kernel",
    "cssmp_env.observations.markov_layout:MarkovSizes": "cssmp_env.observations.layout:MarkovSizes",
    "cssmp_env.rendering:Viewer": "cssmp_env.render.frames:Viewer",
    "cssmp_env.run_logs.log:RunLog": "cssmp_env.run_log:RunLog",
    "cssmp_env.run_logs.log:Runs": "cssmp_env.run_log:Runs",
    "cssmp_env.run_logs.log:Scoring": "cssmp_env.run_log:Scoring",
    "cssmp_env.run_logs.log:Validation": "cssmp_env.run_log:Validation",
    "cssmp_env.run_logs.episode:Terms": OLD_TUPLE,
    "cssmp_env.run_logs.methods:Blend": OLD_OBJECT,
    "cssmp_env.run_logs.methods:BoldOrder": OLD_OBJECT,
    "cssmp_env.run_logs.methods:FixedOrder": OLD_OBJECT,
    "cssmp_env.run_logs.methods:JointModelRule": OLD_OBJECT,
    "cssmp_env.run_logs.methods:NearestCases": OLD_OBJECT,
    "cssmp_env.run_logs.models:JointModel": OLD_OBJECT,
    "cssmp_env.run_logs.models:NormalScores": OLD_OBJECT,
    "cssmp_env.run_logs.models:PastCases": OLD_OBJECT,
    "cssmp_env.run_logs.states:StateTables": OLD_TUPLE,
    "cssmp_env.runtime.env_episodes:EnvEpisodes": "cssmp_env.runtime.episode_batch:EpisodeBatch",
    "cssmp_env.runtime.seeding:Position": "cssmp_env.runtime.seeding:StreamPosition",
    "cssmp_env.runtime.seeding:SubEnvPositions": "cssmp_env.runtime.seeding:StreamPosition",
    "cssmp_env.runtime.single_episode:SingleEpisode": OLD_TUPLE,
    "cssmp_env.runtime.stepping:Limits": "cssmp_env.runtime.episode_batch:Limits",
    "cssmp_env.seeding:Bookmark": "cssmp_env.runtime.seeding:StreamPosition",
    "cssmp_env.seeding:ResetLog": OLD_OBJECT,
    "cssmp_env.supply:Supply": OLD_OBJECT,
}

# For a class, under today's path, a function that takes the attributes in any pickle of it, old or
# new, and returns today's.
UPGRADES = {
    "cssmp_env.env:CSSMPEnv": "cssmp_env.compat.envs:upgraded_env",
    "cssmp_env.vector_env:CSSMPVectorEnv": "cssmp_env.compat.envs:upgraded_vector_env",
    "cssmp_env.wrappers:_VectorReshaping": "cssmp_env.compat.envs:upgraded_vector_wrapper",
}
