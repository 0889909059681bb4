from .model_files import load_model as load_model
from .model_files import load_policy as load_policy
from .model_files import save_model as save_model
from .policy import ItemPolicy as ItemPolicy
from .policy import SetPolicy as SetPolicy
from .sb3_agent import SB3Agent as SB3Agent
from .vec_env import SB3VecEnv as SB3VecEnv
