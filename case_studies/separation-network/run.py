from pathlib import Path

import batchopt

result = batchopt.synthesise(Path(__file__).with_name("case.toml"))
print(result)
print(result.streams().to_string(index=False))
result.save("out")
