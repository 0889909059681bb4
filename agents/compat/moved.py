"""What has moved or changed in `cssmp_agents` since a release. Every path is "module:Name"."""

OLD_OBJECT = "cssmp_env.compat.importer:OldObject"
OLD_TUPLE = "cssmp_env.compat.importer:OldTuple"

# Where a released name is today, or a class that a pickle names. Its old module may still exist.
MOVED = {
    # The advisor
    "cssmp_agents.advice:Advice": "cssmp_advisor.advice:Advice",
    "cssmp_agents.advice:Candidate": "cssmp_advisor.advice:Candidate",
    "cssmp_agents.advice:Change": "cssmp_advisor.advice:Change",
    "cssmp_agents.advice:Opening": "cssmp_advisor.advice:Opening",
    "cssmp_agents.advice:advise": "cssmp_advisor.advice:advise",
    "cssmp_agents.advice.advisor:Advice": "cssmp_advisor.advice:Advice",
    "cssmp_agents.advice.advisor:Candidate": "cssmp_advisor.advice:Candidate",
    "cssmp_agents.advice.advisor:advise": "cssmp_advisor.advice:advise",
    "cssmp_agents.advice.explanation:Change": "cssmp_advisor.advice:Change",
    "cssmp_agents.advice.explanation:Opening": "cssmp_advisor.advice:Opening",
    "cssmp_agents.explanation:Change": "cssmp_advisor.advice:Change",
    "cssmp_agents.past.agents:AutoAgent": "cssmp_advisor.runs.agents:AutoAgent",
    "cssmp_agents.past.agents:FixedOrderAgent": "cssmp_advisor.runs.agents:FixedOrderAgent",
    "cssmp_agents.past.sampled_order:SampledOrderAgent": OLD_OBJECT,
    "cssmp_agents.planning:Alternative": "cssmp_advisor.plan:Alternative",
    "cssmp_agents.planning:BudgetPoint": "cssmp_advisor.plan:BudgetPoint",
    "cssmp_agents.planning:Figure": "cssmp_advisor.plan:Figure",
    "cssmp_agents.planning:Limit": "cssmp_advisor.plan:Limit",
    "cssmp_agents.planning:Method": "cssmp_advisor.plan:Method",
    "cssmp_agents.planning:Node": "cssmp_advisor.plan:Node",
    "cssmp_agents.planning:Outcome": "cssmp_advisor.plan:Outcome",
    "cssmp_agents.planning:Plan": "cssmp_advisor.plan:Plan",
    "cssmp_agents.planning:Sensitivity": "cssmp_advisor.plan:Sensitivity",
    "cssmp_agents.planning:make_plan": "cssmp_advisor.plan:make_plan",
    "cssmp_agents.planning.figures:Alternative": "cssmp_advisor.plan:Alternative",
    "cssmp_agents.planning.figures:BudgetPoint": "cssmp_advisor.plan:BudgetPoint",
    "cssmp_agents.planning.figures:Figure": "cssmp_advisor.plan:Figure",
    "cssmp_agents.planning.figures:Limit": "cssmp_advisor.plan:Limit",
    "cssmp_agents.planning.figures:Method": "cssmp_advisor.plan:Method",
    "cssmp_agents.planning.figures:Node": "cssmp_advisor.plan:Node",
    "cssmp_agents.planning.figures:Outcome": "cssmp_advisor.plan:Outcome",
    "cssmp_agents.planning.figures:Sensitivity": "cssmp_advisor.plan:Sensitivity",
    "cssmp_agents.planning.planner:Plan": "cssmp_advisor.plan:Plan",
    "cssmp_agents.planning.planner:make_plan": "cssmp_advisor.plan:make_plan",
    # Evaluation
    "cssmp_agents.evaluation.executors:WorkerError": "cssmp_agents.evaluation.workers:WorkerError",
    "cssmp_agents.evaluation.playing.agent_generators:LazyGenerators": "cssmp_agents.evaluation.playing:LazyGenerators",
    "cssmp_agents.evaluation.playing.units:_Generators": OLD_OBJECT,
    "cssmp_agents.evaluation.results:Ceiling": "cssmp_agents.evaluation.records:Ceiling",
    "cssmp_agents.evaluation.results:Failure": "cssmp_agents.evaluation.records:Failure",
    "cssmp_agents.evaluation.results:Record": "cssmp_agents.evaluation.records:Record",
    "cssmp_agents.evaluation.runner:AgentError": "cssmp_agents.evaluation.evaluate:AgentError",
    "cssmp_agents.evaluation.runner:CeilingError": "cssmp_agents.evaluation.evaluate:CeilingError",
    "cssmp_agents.evaluation.runner:evaluate": "cssmp_agents.evaluation.evaluate:evaluate",
    "cssmp_agents.evaluation.curves.track:LEARNING_TRACK": "cssmp_agents:LEARNING_TRACK",
    "cssmp_agents.evaluation.statistics.intervals:Estimate": (
        "cssmp_agents.evaluation.statistics:Estimate"
    ),
    "cssmp_agents.evaluation.statistics.unseen:Unseen": "cssmp_agents.evaluation.statistics:Unseen",
    # Exact solvers and the paper's method
    "cssmp_agents.exact.dynamic_program:_Memo": OLD_TUPLE,
    "cssmp_agents.exact.optimal:BestEffortAgent": OLD_OBJECT,
    "cssmp_agents.relaxation.multilinear:Weigher": OLD_OBJECT,
    "cssmp_agents.relaxation.multilinear:_Sampler": OLD_OBJECT,
    # Greedy rules and the planner
    "cssmp_agents.greedy:_Memory": OLD_TUPLE,
    "cssmp_agents.guided:GuidedAgent": "cssmp_agents.lookahead.guided:GuidedAgent",
    "cssmp_agents.scoring:Rule": "cssmp_agents.greedy.rules:GreedyRule",
    "cssmp_agents.scoring:Scoreboard": OLD_TUPLE,
    # Learned policies
    "cssmp_agents.learned.adapter:SB3Agent": "cssmp_agents.learned.sb3_agent:SB3Agent",
    "cssmp_agents.learned.item_agent:ItemAgent": "cssmp_agents.learned.network_agents:ItemAgent",
    "cssmp_agents.learned.network:ItemNetwork": "cssmp_agents.learned.item_networks:NetworkV1",
    "cssmp_agents.learned.network_2:ItemNetwork2": "cssmp_agents.learned.item_networks:NetworkV2",
    "cssmp_agents.learned.networks.v1:NetworkV1": "cssmp_agents.learned.item_networks:NetworkV1",
    "cssmp_agents.learned.networks.v2:NetworkV2": "cssmp_agents.learned.item_networks:NetworkV2",
    "cssmp_agents.learned.set_agent:SetAgent": "cssmp_agents.learned.network_agents:SetAgent",
    "cssmp_agents.learned.set_policy:SetPolicy": "cssmp_agents.learned.policy:SetPolicy",
    "cssmp_agents.learned.set_policy:SetNetwork": "cssmp_agents.learned.set_network:SetNetwork",
    "cssmp_agents.learned.set_policy:Context": "cssmp_agents.learned.set_network:Context",
    "cssmp_agents.learned.set_policy:Groups": "cssmp_agents.learned.set_network:Groups",
    "cssmp_agents.learned.set_policy:Information": "cssmp_agents.learned.set_network:Information",
    "cssmp_agents.learned.set_policy:Layer": "cssmp_agents.learned.set_network:Layer",
    "cssmp_agents.learned.set_policy:Overlap": "cssmp_agents.learned.set_network:Overlap",
    "cssmp_agents.learned.set_policy:Prerequisites": "cssmp_agents.learned.set_network:Prerequisites",
    "cssmp_agents.learned.set_policy:Slack": "cssmp_agents.learned.set_network:Slack",
    "cssmp_agents.learned.stock:StockAgent": "cssmp_agents.learned.sb3_agent:StockAgent",
    "cssmp_agents.learned.vec_env:_BatchMonitor": OLD_OBJECT,
    "cssmp_agents.policies:PolicyAgent": "cssmp_agents.learned.policy_agent:PolicyAgent",
    "cssmp_agents.policies:_RowByRow": "cssmp_agents.learned.training_env:RowByRow",
    "cssmp_agents.wrapper_replay:RowByRow": "cssmp_agents.learned.training_env:RowByRow",
}

# For a class, under today's path, a function that takes the attributes in any pickle of it, old or
# new, and returns today's.
UPGRADES = {
    "cssmp_agents.base:BatchAgent": "cssmp_agents.compat.upgrades:batch_agent",
    "cssmp_agents.learned.network_agents:ItemAgent": "cssmp_agents.compat.upgrades:item_agent",
    "cssmp_agents.learned.policy_agent:PolicyAgent": "cssmp_agents.compat.upgrades:policy_agent",
    "cssmp_agents.learned.sb3_agent:SB3Agent": "cssmp_agents.compat.upgrades:sb3_agent",
    "cssmp_agents.learned.vec_env:SB3VecEnv": "cssmp_agents.compat.upgrades:sb3_vec_env",
    "cssmp_agents.evaluation.records:Record": "cssmp_agents.compat.upgrades:record",
    "cssmp_agents.evaluation.results:Results": "cssmp_agents.compat.upgrades:results",
    "cssmp_agents.relaxation.multilinear:Relaxation": "cssmp_agents.compat.upgrades:relaxation",
}
