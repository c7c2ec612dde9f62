// The policy alone: counts go in, and decisions come out.
#include "models/exact/policy.hpp"

#include "support.hpp"

using namespace rbfstream;
using detail::Policy;
using State = Policy::State;

namespace {

const auto sparse_data = [] { return Index{10}; };
const auto crowded_data = [] { return Index{2000}; };

Policy fitted_policy(const IncrementalOptions& options, Index size, bool compact = false) {
  Policy policy({options, true, compact, true, 3});
  policy.fitted(policy.first_attempt(size, false, sparse_data), size);
  return policy;
}

/// Window steps that read the inverse, until the policy wants the inverse and admits it.
Index steps_until_inverted(Policy& policy, Index size) {
  for (Index steps = 1;; ++steps) {
    EXPECT_TRUE(policy.should_update({size, 1, 1}, false, sparse_data));
    policy.inverse_read();
    if (!policy.wants_inverse() || !policy.admits_inverse(1e-3)) continue;
    policy.inverted();
    return steps;
  }
}

}  // namespace

TEST(Policy, a_stream_earns_the_inverse_and_waits_twice_as_long_after_each_failure) {
  const IncrementalOptions options;
  Policy policy = fitted_policy(options, 800);
  EXPECT_EQ(policy.state(), State::factor);
  EXPECT_EQ(steps_until_inverted(policy, 800), 50);
  for (const Index wait : {800, 1600, 3200}) {
    EXPECT_EQ(policy.state(), State::inverse);
    EXPECT_FALSE(policy.solver_failed());
    policy.fitted(policy.first_attempt(800, false, sparse_data), 800);
    EXPECT_EQ(policy.state(), State::standing_in);
    EXPECT_EQ(steps_until_inverted(policy, 800), wait);
  }
}

TEST(Policy, a_stream_that_only_evaluates_keeps_the_factor) {
  const IncrementalOptions options;
  Policy policy = fitted_policy(options, 800);
  for (int step = 0; step < 2000; ++step) policy.should_update({800, 1, 1}, false, sparse_data);
  EXPECT_FALSE(policy.wants_inverse());
}

TEST(Policy, less_than_a_block_of_changes_may_wait_on_a_plain_factor) {
  IncrementalOptions options;
  Policy policy = fitted_policy(options, 800);
  EXPECT_TRUE(policy.may_wait({800, 63, 63, 800}));
  EXPECT_FALSE(policy.may_wait({800, 64, 64}));
  EXPECT_FALSE(policy.may_wait({800, 0, 0, 801}));
  policy.fitted({Solver::cholesky, 1e-12}, 800);
  EXPECT_FALSE(policy.may_wait({800, 1, 1}));
  options.solver = Solver::inverse;
  EXPECT_FALSE(fitted_policy(options, 800).may_wait({800, 1, 1}));
}

TEST(Policy, an_early_answer_is_trusted_only_while_it_is_like_a_verified_one) {
  const IncrementalOptions options;
  Policy policy = fitted_policy(options, 800);
  EXPECT_FALSE(policy.trusts_early_answer(1e-12, 5));
  policy.verified_early_answer(5);
  EXPECT_FALSE(policy.trusts_early_answer(1e-6, 5));
  EXPECT_FALSE(policy.trusts_early_answer(1e-12, 11));
  EXPECT_FALSE(policy.trusts_early_answer(1e-12, 2));
  EXPECT_FALSE(policy.trusts_early_answer(detail::kNan, 5));
  policy.audited(1e-6, {}, 0.5);
  Index trusted = 0;
  while (policy.trusts_early_answer(1e-6, 6)) ++trusted;
  EXPECT_EQ(trusted, 32);
}

TEST(Policy, a_tiny_pivot_keeps_the_factor) {
  IncrementalOptions options;
  options.solver = Solver::inverse;
  Policy policy = fitted_policy(options, 100);
  EXPECT_TRUE(policy.wants_inverse());
  EXPECT_FALSE(policy.admits_inverse(1e-15));
  EXPECT_EQ(policy.state(), State::standing_in);
}

TEST(Policy, an_audit_holds_until_the_risk_jumps_or_the_samples_turn_over) {
  const IncrementalOptions options;
  Policy policy = fitted_policy(options, 100);
  const auto floor = [] { return Policy::Floors{1e-12, 1e-9}; };
  EXPECT_FALSE(policy.should_audit(1e-10, floor));
  EXPECT_TRUE(policy.should_audit(1e-6, floor));
  policy.audited(1e-6, floor(), 0.5);
  EXPECT_FALSE(policy.should_audit(2e-6, floor));
  EXPECT_TRUE(policy.should_audit(1e-5, floor));
  EXPECT_TRUE(policy.should_audit(detail::kNan, floor));
  EXPECT_TRUE(policy.should_audit(1e-6, [] { return Policy::Floors{1e-14, 1e-9}; }));
  EXPECT_TRUE(policy.should_audit(1e-6, [] { return Policy::Floors{1e-12, 1e-11}; }));
  for (int step = 0; step < 101; ++step) policy.should_update({100, 1, 1}, false, sparse_data);
  EXPECT_TRUE(policy.should_audit(1e-6, floor));
  policy.audited(1e-6, floor(), 2);
  EXPECT_TRUE(policy.should_audit(1e-6, floor));
}

TEST(Policy, large_changes_and_those_that_a_solver_cannot_follow_are_fitted_afresh) {
  const IncrementalOptions options;
  EXPECT_TRUE(fitted_policy(options, 2000).should_update({1500, 500}, false, sparse_data));
  EXPECT_FALSE(fitted_policy(options, 2000).should_update({1499, 501}, false, sparse_data));
  EXPECT_FALSE(fitted_policy(options, 2000).should_update({2000, 1, 1}, true, sparse_data));
  EXPECT_FALSE(fitted_policy(options, 20).should_update({20, 20, 20}, false, sparse_data));
}

TEST(Policy, regularisation_grows_tenfold_and_is_tried_without_once_a_turnover) {
  const IncrementalOptions options;
  Policy policy = fitted_policy(options, 100);
  EXPECT_FALSE(policy.solver_failed());
  EXPECT_TRUE(policy.solver_failed());
  const Policy::Attempt first = policy.first_attempt(100, true, sparse_data);
  const Policy::Attempt second = policy.next_attempt(first);
  EXPECT_GT(first.nugget, 0);
  EXPECT_DOUBLE_EQ(second.nugget, 10 * first.nugget);
  policy.fitted(second, 100);
  Index steps = 0;
  while (policy.should_update({100, 1, 1}, false, sparse_data)) ++steps;
  EXPECT_EQ(steps, 50);
  EXPECT_EQ(policy.nugget(), 0);
}

TEST(Policy, the_sparse_solver_serves_many_points_with_few_neighbours_until_dense_is_needed) {
  const IncrementalOptions options;
  EXPECT_EQ(fitted_policy(options, 4000, true).state(), State::factor);
  Policy policy = fitted_policy(options, 5000, true);
  EXPECT_EQ(policy.state(), State::sparse);
  EXPECT_EQ(policy.first_attempt(5000, false, crowded_data).solver, Solver::cholesky);
  EXPECT_TRUE(policy.turn_dense());
  EXPECT_EQ(policy.first_attempt(5000, false, sparse_data).solver, Solver::cholesky);
  EXPECT_FALSE(fitted_policy(options, 40000, true).turn_dense());
}

TEST(Policy, the_iterative_solver_serves_large_fits_until_steps_have_earned_a_factor) {
  IncrementalOptions options;
  const auto fit = [&](Index size) {
    Policy policy({options, true, false, true, 3});
    policy.may_iterate_from(8000);
    policy.fitted(policy.first_attempt(size, false, sparse_data), size);
    return policy;
  };
  const auto steps_followed = [](Policy& policy, Index size) {
    Index steps = 0;
    while (steps < 5000 && policy.should_update({size, 1, 1}, false, sparse_data)) ++steps;
    return steps;
  };
  EXPECT_EQ(fit(7000).state(), State::factor);
  Policy small = fit(9000);
  EXPECT_EQ(small.state(), State::iterative);
  EXPECT_EQ(steps_followed(small, 9000), 68);
  EXPECT_EQ(small.first_attempt(9000, false, sparse_data).solver, Solver::cholesky);
  Policy large = fit(1000000);
  EXPECT_EQ(steps_followed(large, 1000000), 5000);
  EXPECT_FALSE(large.turn_dense());
  options.window = 50000;
  EXPECT_EQ(fit(9000).state(), State::factor);
  EXPECT_EQ(fit(40000).state(), State::iterative);
}
