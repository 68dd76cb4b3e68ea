"""Builds records, passes them through JSON and groups them."""

import json


def main() -> None:
    total = 0
    for batch in range(4):
        orders = [
            {
                "id": n,
                "buyer": f"buyer-{n * 31 % 997}",
                "lines": [[f"part-{n + i}", i] for i in range(n % 5)],
            }
            for n in range(batch, 25_000)
        ]
        by_buyer: dict[str, list[str]] = {}
        for order in json.loads(json.dumps(orders)):
            by_buyer.setdefault(order["buyer"], []).extend(
                part.upper() for part, _ in order["lines"]
            )
        total += sum(len(" ".join(sorted(parts))) for parts in by_buyer.values())
    print(total)


main()
