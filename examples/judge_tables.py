"""Print Tables B.3 and B.4 of Judge et al.: full Newton and Gauss steps on their model (B.2.11)."""

from judge import example, objective

import adgen


def residuals(theta, y, x2, x3):
    return y - theta[0] - theta[1] * x2 - theta[1] ** 2 * x3


def print_table(title, solve, function, method, runs):
    print(f"{title}\n{'n':>2}{'theta_1':>11}{'theta_2':>11}{'H':>10}")
    for start, rows in runs:
        fit = solve(function, start, example()[1:], method=method, line_search="none")
        for n in range(rows):
            at = min(n, len(fit.path) - 1)
            print(f"{n + 1:2}{fit.path[at, 0]:11.6f}{fit.path[at, 1]:11.6f}{fit.fun_path[at]:10.4f}")
        print(f"   ends at a {fit.verdict}\n")


if __name__ == "__main__":
    newton = [((3, 2), 8), ((0, 2), 8), ((1.5, 0.5), 8)]
    print_table("Table B.3: Newton", adgen.minimize, objective, "newton", newton)
    gauss = [((3, 2), 9), ((3, -1), 13), ((1.5, 0.5), 9)]
    print_table("Table B.4: Gauss", adgen.least_squares, residuals, "gauss", gauss)
