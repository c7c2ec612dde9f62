#pragma once

#include "rbfstream/errors.hpp"
#include "rbfstream/incremental_inverse.hpp"
#include "rbfstream/incremental_rbf.hpp"
#include "rbfstream/kernel.hpp"
#include "rbfstream/least_squares_rbf.hpp"
#include "rbfstream/local_rbf.hpp"
#include "rbfstream/rbf_interpolator.hpp"
#include "rbfstream/rbf_network.hpp"
#include "rbfstream/runtime.hpp"
